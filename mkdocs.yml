site_name: Driftline
site_description: Decisions with checkable certificates from noisy, drifting operations data
use_directory_urls: false # So that the built site can be read from a folder.
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false # Nothing is loaded from elsewhere.
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [manual.css]
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/api.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            line_length: 90
            heading_level: 2
            inherited_members: true
            extensions: [docs/api.py:ExamplesAsCode]
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
nav:
  - Start: index.md
  - Tutorials:
      - A city planner: tutorials/city.md
      - A call-center analyst: tutorials/call-center.md
      - A network planner: tutorials/network.md
      - A data engineer: tutorials/engineer.md
  - Guides:
      - choosing.md
      - Cities and fleets:
          - flows/city.md
          - flows/fleet-plan.md
          - flows/fleet-caps.md
          - flows/forecast.md
          - flows/ingest-trips.md
      - Call centers:
          - flows/call-center.md
          - flows/ingest-calls.md
      - Networks:
          - flows/assign-traffic.md
          - flows/network-headroom.md
          - flows/network-flow.md
          - networks.md
      - Optimisation and control:
          - flows/cautious.md
          - flows/safe-region.md
          - flows/recover.md
          - flows/track-plant.md
          - flows/worst-case.md
          - flows/steer.md
      - inputs.md
      - operations.md
      - site.md
      - composing.md
      - extending.md
      - upgrading.md
  - Reference:
      - commands.md
      - options.md
      - store.md
      - variables.md
      - python.md
      - API: [] # Filled by docs/api.py.
      - performance.md
      - data.md
      - architecture.md
  - Mathematics:
      - flow-solver.md
      - departures.md
      - flows/reproduce.md
