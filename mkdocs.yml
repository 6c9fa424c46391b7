site_name: krigopt_gpu
site_description: Bayesian optimization of slow, noisy simulations
strict: true
use_directory_urls: false  # so that the pages also open from a folder
exclude_docs: tools/
not_in_nav: repository/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.tabs]
extra_css: [style.css]
markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
hooks:
  - docs/tools/repository.py
  - docs/tools/reference.py
  - docs/tools/equations.py

nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
      - repository/notebooks/1-first-optimization.md
      - repository/notebooks/2-kriging-and-penalties.md
      - repository/notebooks/3-botorch-loop.md
      - repository/notebooks/4-ranking-and-selection.md
      - repository/notebooks/5-large-comparison.md
      - repository/notebooks/6-a-new-criterion.md
      - repository/notebooks/7-large-batches.md
  - How-to:
      - choosing.md
      - Optimize:
          - optimizing.md
          - spaces.md
          - results.md
          - objectives.md
          - risk.md
          - calibration.md
          - fidelity.md
          - importance.md
          - plots.md
          - selection.md
          - robust.md
      - Connect:
          - simulators.md
          - storage.md
          - tables.md
          - command-line.md
          - integrations.md
          - devices.md
      - Methods:
          - kriging-methods.md
          - acquisition.md
          - local-methods.md
          - population-methods.md
          - own-method.md
          - comparing.md
          - problems.md
      - Models:
          - kriging.md
          - exploring.md
          - extending.md
          - large-data.md
          - variogram.md
          - designs.md
      - troubleshooting.md
      - upgrading.md
  - Explanations:
      - equations.md
      - auto.md
      - intervals.md
      - architecture.md
  - Reference:  # the pages that are made from the docstrings follow the first
      - api.md
      - glossary.md
      - bibliography.md
  - Measurements:
      - benchmarks.md
      - claims.md
      - appendix.md
  - Contributing: repository/CONTRIBUTING.md
