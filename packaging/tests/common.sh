# shellcheck shell=bash
# What the tests of the packages share.

set -euo pipefail
export LC_ALL=C.UTF-8
PATH=$PATH:/usr/sbin:/sbin
# shellcheck disable=SC2034
source=$(cd "$(dirname "$0")/../.." && pwd)

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# run TEST...: functions, named for what they show. The first failure ends the run.
run() {
    local test
    for test; do
        echo "test ${test//_/ }"
        "$test"
    done
    echo "${0##*/}: $# passed, 0 failed"
}

# same FOUND EXPECTED
same() {
    [[ $1 == "$2" ]] || fail "line ${BASH_LINENO[0]}: $(diff <(echo "$2") <(echo "$1"))"
}

# holds TEXT PART
holds() {
    [[ $1 == *"$2"* ]] || fail "line ${BASH_LINENO[0]}: no \`$2\` in: $1"
}
