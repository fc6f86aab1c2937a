#!/usr/bin/env bash
# Usage: install-package.sh FOLDER [SOURCE]
# Installs Shingle in a new FOLDER beside a small application, from SOURCE (such as a git URL) or else from a fresh tarball.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
mkdir "$1"
folder=$(cd "$1" && pwd)
source=${2:-$folder/$(cd "$root" && npm pack --silent --pack-destination "$folder")}

cd "$folder"
echo '{ "private": true, "type": "module" }' > package.json
npm install --no-audit --no-fund --prefer-offline --loglevel=error "$source"
cp "$root"/test/installed/* .
