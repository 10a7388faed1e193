#!/bin/sh
# Gives each secret that compose.yaml asks for a random value in .env. Those that are there stay.
set -eu
cd "$(dirname "$0")"
umask 077
touch .env
for name in $(sed -n 's/.*${\([A-Z_]*\):?.*/\1/p' compose.yaml); do
    if ! grep -q "^$name=" .env; then
        [ -z "$(tail -c 1 .env)" ] || echo >>.env
        echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
    fi
done
echo "The secrets are in $PWD/.env"
