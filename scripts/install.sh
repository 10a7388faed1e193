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

python3 -m venv wheel
wheel/bin/pip wheel --quiet --no-deps "$url"
wheel/bin/pip install --quiet --no-compile "$(echo ./tauwatch-*.whl)[plot]"
wheel/bin/python "$clone/scripts/try_commands.py" "$@"

python3 -m venv git
git/bin/pip install --quiet --no-compile "tauwatch[plot] @ $url"
git/bin/python "$clone/scripts/try_commands.py" "$@"
