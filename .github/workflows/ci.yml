name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian, whose Prometheus and Chromium packages .ci/run installs.
    container:
      image: node:20-bookworm
      # One test makes a process the first of a namespace, and others leave orphans to be reaped.
      options: --init --cap-add SYS_ADMIN
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # The release tests build an earlier commit.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD"
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
          generate-run-shell: false
      - run: bash .ci/run
        env:
          CI: "true"
          OTHER_NODES: 22 24
