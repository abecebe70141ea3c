# The whole suite needs Debian's audio programs, and .ci/run runs it. This runs what every system must pass.
name: systems
on: [push, pull_request, workflow_dispatch]
permissions:
  contents: read
jobs:
  portable:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install ".[plugin]" psutil pytest pytest-timeout
      - run: python -m pytest --noconftest -o pythonpath= tests/portable
