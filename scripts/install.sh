#!/usr/bin/env bash
# Install the last commit outside this clone, from a wheel and from a git URL, and try it in each.
#
#     scripts/install.sh [TRIAL...]
set -euo pipefail
clone=$(cd "$(dirname "$0")/.." && pwd)
url=git+file://$clone@$(git -C "$clone" rev-parse HEAD)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
unset PYTHONPATH

# Each of these must have a wheel of every dependency, so that a user there needs no compiler.
for platform in windows aarch64-manylinux_2_28 aarch64-apple-darwin; do
    uv pip compile --quiet --only-binary :all: --python-platform $platform --extra plot \
        "$clone/pyproject.toml" > /dev/null
done

python3 -m venv wheel
wheel/bin/pip wheel --quiet --no-deps "$url"
wheel/bin/pip install --quiet --no-compile "$(echo ./tauwatch-*.whl)[plot]"
wheel/bin/python "$clone/scripts/try_commands.py" "$@"

python3 -m venv git
git/bin/pip install --quiet --no-compile "tauwatch[plot] @ $url"
git/bin/python "$clone/scripts/try_commands.py" "$@"
