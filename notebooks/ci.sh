#!/usr/bin/env bash
# The checks that need GoNB, gota or Jupyter. A part whose download is refused is skipped, with a line that says so.
set -euo pipefail
cd "$(dirname "$0")/.."
export GOWORK=off
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# How go reports a registry that refuses or is out of reach. Its other complaints are faults of ours.
refusal='reading https?://.*: [45][0-9][0-9]|Get "https?://'
refusal+='|module lookup disabled|git ls-remote|unrecognized import path'
fault='checksum mismatch|missing go.sum entry|updates to go.mod needed'

# fetched WHAT FOLDER PACKAGES... downloads what the packages of a module need, and returns 1 if that is refused.
fetched() {
  local what=$1 folder=$2 complaint
  shift 2
  # A notebook's own module reads the go.mod of every module in the graph, also of those that it does not build.
  if complaint=$({ go -C "$folder" list -deps "$@" && go -C "$folder" mod graph; } 2>&1 >/dev/null); then
    return 0
  fi
  if grep -Eq "$fault" <<<"$complaint" || ! grep -Eq "$refusal" <<<"$complaint"; then
    printf 'In %s:\n%s\n' "$folder" "$complaint"
    exit 1
  fi
  echo "Skipped $what, as a module cannot be had: $(grep -Em1 "$refusal" <<<"$complaint")"
  return 1
}

check_module() (
  cd "$1"
  go vet ./...
  go run honnef.co/go/tools/cmd/staticcheck@v0.8.2 ./...
  go test -count=1 ./...
)

has_jupyter() { command -v jupyter && command -v jupyter-nbconvert; } >/dev/null

# install_jupyter takes conda-forge's into the scratch folder, or else Debian's, and returns 1 if neither can be had.
install_jupyter() {
  local log=$scratch/install.log
  echo 'there is no micromamba, and apt-get is missing or needs root' >"$log"
  if command -v micromamba >/dev/null &&
    micromamba create -y -q -p "$scratch/jupyter" --override-channels -c conda-forge nbconvert-core >"$log" 2>&1; then
    PATH=$PATH:$scratch/jupyter/bin
    return 0
  fi
  if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null && apt-get update >"$log" 2>&1 &&
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      jupyter-core jupyter-nbconvert >"$log" 2>&1; then
    return 0
  fi
  echo "Skipped the notebooks in GoNB, as Jupyter cannot be installed: $(tail -n 1 "$log")"
  return 1
}

notebooks='tour|playground'
if fetched 'gotaframe and the data-frame notebook' tubempc/gotaframe -test ./...; then
  check_module tubempc/gotaframe
  notebooks+='|data-frames'
fi
if fetched "the test of show against GoNB's protocol" internal/gonb -test ./...; then
  check_module internal/gonb
fi
if fetched 'the notebooks in GoNB' internal/gonb tool && { has_jupyter || install_jupyter; }; then
  go test -count=1 -v -parallel=1 -timeout=30m ./notebooks -run "TestKernel/($notebooks)" -kernel
fi
