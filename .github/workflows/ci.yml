name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        debian: ["12", "13"]
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: debian:${{ matrix.debian }}
      # The emulated USRPs run in a network namespace of their own, and are skipped without one.
      options: --cap-add SYS_ADMIN --cap-add NET_ADMIN
    env:
      LANG: C.UTF-8
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
