#!/usr/bin/env bash
# Runs each fuzz target for a number of seconds. Usage: fuzz.sh SECONDS
set -euo pipefail
cd "$(dirname "$0")/.."

export PATH="$PATH:$PWD/target/tools/bin"
cargo fuzz --version >/dev/null 2>&1 || cargo install --locked --root target/tools cargo-fuzz
for target in $(cargo fuzz list); do
    # The decoders are safe code, so they need no sanitizer, and so no nightly compiler.
    cargo fuzz run --sanitizer none "$target" -- -max_total_time="$1"
done
