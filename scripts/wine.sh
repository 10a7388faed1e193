#!/usr/bin/env bash
# Set up a Windows Python under Wine, install this clone in it, and try every command there.
#
#     scripts/wine.sh [FOLDER [TRIAL...]]
#
# FOLDER keeps the Python and the Wine prefix for the next run. It needs micromamba, uv, and Debian's
# wine, wine64 and binutils-mingw-w64-x86-64.
set -euo pipefail
clone=$(cd "$(dirname "$0")/.." && pwd)
folder=$(realpath --canonicalize-missing "${1:-$clone/.environments/wine}")
python=$folder/python

for program in micromamba uv wine x86_64-w64-mingw32-ld; do
    command -v $program > /dev/null || { echo "$program was not found: install it" >&2; exit 1; }
done

export WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEPATH="Z:$python/Library/bin"
# Do without .NET and a browser, and prefer Microsoft's C runtime, which comes with this Python.
export WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b"
unset PYTHONPATH
mkdir -p "$folder"
cd "$folder"
trap 'wineserver --kill || true' EXIT  # only the processes of this prefix

if [ ! -e ready ]; then
    micromamba create --quiet --yes --prefix "$python" --platform win-64 \
        --override-channels --channel conda-forge python=3.11
    # Extensions in Rust import this library, which Wine 8 lacks. Its one function has an older twin.
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > random.def
    x86_64-w64-mingw32-as -o empty.o /dev/null
    x86_64-w64-mingw32-ld --shared --entry 0 -o "$python/bcryptprimitives.dll" empty.o random.def
    wine winecfg -v win10
    # Some editors leave this in the registry. A browser would refuse a script of that type.
    wine reg add 'HKCR\.js' /v 'Content Type' /d text/plain /f | cat
    touch ready
fi

# Under Wine, Python's standard streams must be pipes.
windows_python() { true | wine "$python/python.exe" "$@" 2>&1 | cat; }

# uv picks the dependencies as Windows would. Only a pip that runs there makes tauwatch.exe.
uv build --quiet --out-dir dist --clear "$clone"
wheel=$(echo dist/*.whl)
uv pip install --quiet --python-platform windows --python-version 3.11 --only-binary :all: \
    --target "$python/Lib/site-packages" pip "$wheel[plot]"
windows_python -m pip install --quiet --no-index --no-deps --force-reinstall \
    --no-compile --no-warn-script-location "$wheel"
windows_python "Z:$clone/scripts/try_commands.py" "${@:2}"
