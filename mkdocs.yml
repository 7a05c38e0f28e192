site_name: guc-pyomo
site_description: Unit commitment in Python, with editable Pyomo models and a proved gap
strict: true
hooks: [tools/manual/site.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
  palette: {primary: blue grey, accent: blue}

markdown_extensions:
  - tables
  - admonition
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            line_length: 88
            merge_init_into_class: true
            inherited_members: [__init__]
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_", "!^(run|search)$"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Bring your own data: how-to/bring-your-own-data.md
      - Move from PyPSA or Egret: how-to/move-from-pypsa-or-egret.md
      - Run a market: how-to/run-a-market.md
      - Price carbon, and retire a plant: how-to/compare-two-studies.md
      - Run a sweep of sensitivities: how-to/run-a-sweep.md
      - Clear a zonal market, and redispatch it: how-to/redispatch-a-zonal-market.md
      - Cap emissions, fuel or starts: how-to/cap-emissions.md
      - Schedule against a price: how-to/self-schedule.md
      - Add a constraint: how-to/add-a-constraint.md
      - Model combined cycles and slow starts: how-to/model-thermal-plants.md
      - Model a hydro cascade: how-to/model-a-cascade.md
      - Secure a grid against N-1: how-to/secure-a-grid.md
      - Count the losses: how-to/count-losses.md
      - Check a schedule against AC power flow: how-to/check-ac-power-flow.md
      - Simulate a year: how-to/simulate-a-year.md
      - Find out what forecast errors cost: how-to/simulate-real-time.md
      - Commit against scenarios: how-to/commit-against-scenarios.md
      - Trade expected cost for less risk: how-to/limit-risk.md
      - Decide what to build: how-to/size-a-battery.md
      - Find out how often you will be short: how-to/assess-adequacy.md
      - Find out why a case is infeasible: how-to/explain-infeasibility.md
      - Make a slow solve faster: how-to/speed-up-a-solve.md
      - Use Gurobi or another solver: how-to/use-gurobi.md
      - Run on a cluster: how-to/run-on-a-cluster.md
      - Add a kind of device: how-to/add-a-device.md
      - Write your own coordinator: how-to/write-a-coordinator.md
      - Decompose a model of your own: how-to/decompose-any-model.md
      - Models to copy: models/README.md
  - Reference:
      - Input:
          - Case tables: reference/case-tables.md
          - Case files and time stamps: reference/case-format.md
          - Other tools' files: reference/other-formats.md
          - Bundled cases: data/README.md
      - Solving:
          - Methods and options: reference/methods.md
          - Simulation: reference/simulation.md
          - Day-ahead and real time: reference/real-time.md
          - Scenarios: reference/scenarios.md
          - Risk and sizes: reference/risk-and-sizes.md
          - Sweeps: reference/sweeps.md
          - Zones and redispatch: reference/redispatch.md
          - AC power flow: reference/ac-power-flow.md
          - Adequacy: reference/adequacy.md
          - Dual methods: reference/dual-methods.md
      - Output:
          - Results, checks and plots: reference/results.md
          - Result tables: reference/result-tables.md
      - The Pyomo model:
          - Blocks: reference/blocks.md
          - Edits: reference/editing.md
          - Any Pyomo model: reference/any-model.md
      - Interfaces:
          - Command line: reference/command-line.md
          - guc: reference/python.md
          - guc.blocks, guc.results and guc.scenarios: reference/python-blocks-and-results.md
          - guc.dual: reference/python-dual.md
      - Glossary: reference/glossary.md
  - Explanation:
      - How the decomposition works: explanation/decomposition.md
      - Prices and uplift: explanation/prices.md
      - Inside the methods: explanation/algorithms.md
      - The mathematics: explanation/mathematics.md
      - Performance: explanation/performance.md
      - The papers' experiments: benchmarks/papers/README.md
  - Project:
      - Changelog: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
      - Architecture: explanation/architecture.md
