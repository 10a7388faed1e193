#!/usr/bin/env bash
# Install the last commit outside this clone, from a wheel and from a git URL, and try it in each.
#
#     scripts/install.sh [TRIAL...]
#
# It needs uv.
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

try() {
    uv venv --quiet --python "$(command -v python)" "$1"
    uv pip install --quiet --python "$1" "$2"
    "$1/bin/python" "$clone/scripts/try_commands.py" "${@:3}"
}

python -m pip wheel --quiet --no-deps "$url"
try from-wheel "$(echo ./tauwatch-*.whl)[plot]" "$@" &
wheel_trial=$!
try from-git "tauwatch[plot] @ $url" "$@" || status=$?
wait $wheel_trial
exit "${status:-0}"
