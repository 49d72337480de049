#!/usr/bin/env bash
# Builds mago, the type checker for PHP, into FOLDER/bin. Usage: mago.sh FOLDER
set -euo pipefail

version=1.29.0
# It needs a newer Rust than Hearth does.
rust=1.95.0
cargo=(cargo)
if ! printf '%s\n' "$rust" "$(rustc --version | cut -d' ' -f2)" | sort --version-sort --check=quiet; then
    rustup toolchain install --profile minimal --no-self-update "$rust"
    cargo=(rustup run "$rust" cargo)
fi

# Optimizing it would take several times as long, and it checks these few files in a second or two as it is.
"${cargo[@]}" install mago --version "$version" --locked --debug --config profile.dev.debug=false --root "$1"
touch "$1/bin/mago"
