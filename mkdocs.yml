site_name: feeder-cosim
site_dir: build/manual
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # nothing is fetched from another host
  features: [navigation.tabs, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light }
extra_css: [theme/manual.css]
hooks: [docs/theme/equations.py, docs/theme/top_pages.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }  # for the style sheet
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # as a Git host makes anchors

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# A new page needs one line here. Without a title, it takes its own heading.
nav:
  - Home: index.md
  - Tutorial:
      - tutorial/first-run.md
      - tutorial/reading-the-verdict.md
      - tutorial/your-policy.md
      - tutorial/your-feeder.md
      - tutorial/the-report.md
  - Guides:
      - guides/installing.md
      - Worked tasks:
          - guides/hosting.md
          - guides/simbench-year.md
          - guides/battery-sizing.md
          - guides/fmu.md
          - guides/cluster.md
      - Comparing policies:
          - guides/requirements.md
          - guides/long-runs.md
          - guides/sweeps.md
          - guides/planners.md
          - guides/forecasting.md
          - guides/choosing-wind.md
          - guides/own-wind.md
      - Your feeder:
          - guides/networks.md
          - guides/own-network.md
          - guides/pv-from-weather.md
          - guides/charging-records.md
          - guides/unbalanced.md
          - guides/voltage-control.md
      - Studies:
          - guides/ces-sizing.md
          - guides/validating-storage.md
          - guides/dispatching-ces.md
          - guides/siting-study.md
          - guides/smartpark-study.md
          - guides/aggregator-study.md
          - guides/fuzzy-control.md
          - guides/battery-log.md
      - Your own code:
          - guides/extending.md
          - guides/writing-a-policy.md
          - guides/batched-policy.md
          - guides/feeder-limits.md
          - guides/writing-an-agent.md
          - guides/writing-a-metric.md
          - guides/writing-a-forecaster.md
          - guides/writing-a-study.md
          - guides/packaging.md
          - guides/learning.md
          - guides/stepping.md
          - guides/mosaik.md
          - guides/helics.md
  - Methods:
      - methods/run.md
      - The world:
          - methods/vehicles.md
          - methods/batteries.md
          - methods/heat-pumps.md
          - methods/series.md
          - methods/wind.md
          - methods/outages.md
          - methods/cost.md
      - The feeder:
          - methods/power-flow.md
          - methods/unbalanced-flow.md
          - methods/controls.md
      - Judging policies:
          - methods/statistics.md
          - methods/verdict.md
          - methods/hosting-search.md
      - Community storage:
          - methods/ces.md
          - methods/diffusion.md
          - methods/transient.md
          - methods/ces-dispatch.md
          - methods/ces-robust.md
      - Planning and control:
          - methods/optimising.md
          - methods/forecasts.md
          - methods/smartpark.md
          - methods/unit-commitment.md
          - methods/fuzzy.md
          - methods/reserve.md
          - methods/siting.md
      - Fitting to measurements:
          - methods/wind-fitting.md
          - methods/battery-fit.md
  - Reference:
      - Scenario keys:
          - reference/scenario.md
          - reference/network-keys.md
          - reference/control-keys.md
          - reference/series-keys.md
          - reference/generated-series-keys.md
          - reference/vehicle-keys.md
          - reference/storage-keys.md
          - reference/generation-keys.md
          - reference/load-keys.md
          - reference/shared-keys.md
          - reference/run-keys.md
          - reference/coupling-keys.md
          - reference/studies.md
          - reference/storage-studies.md
          - reference/validation.md
      - Commands:
          - reference/commands.md
          - reference/run-command.md
          - reference/other-commands.md
      - Policies:
          - reference/policies.md
          - reference/rule-policies.md
          - reference/storage-policies.md
          - reference/optimising-policies.md
          - reference/multi-objective-policies.md
      - Results:
          - reference/results.md
          - reference/metrics.md
          - reference/hosting-findings.md
      - Files:
          - reference/file-formats.md
          - reference/inputs.md
          - reference/units-and-encodings.md
          - reference/bundled-feeders.md
          - reference/network-files.md
          - reference/network-elements.md
          - reference/network-controls.md
          - reference/opendss-circuits.md
          - reference/opendss-scripts.md
          - reference/fmu-interface.md
      - Python:
          - reference/api.md
          - reference/api/running.md
          - reference/api/run-results.md
          - reference/api/policy.md
          - reference/api/view.md
          - reference/api/device-views.md
          - reference/api/site.md
          - reference/api/agent.md
          - reference/api/replication.md
          - reference/api/study.md
          - reference/api/feeders-and-series.md
          - reference/api/wind-models.md
          - reference/api/stored-energy.md
          - reference/api/simulation.md
          - reference/api/adapters.md
      - reference/errors.md
      - reference/glossary.md
      - reference/benchmarks.md
      - reference/sources.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
