site_name: jaxfcg
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
            # Some functions list the keywords that they take through **options.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - conventions.md
  - Your field:
      - mri.md
      - mri-corrections.md
      - bart.md
      - scanner-files.md
      - radio.md
      - radar.md
      - time-series.md
      - edges.md
      - tuning.md
      - studies.md
      - gallery.md
  - choosing.md
  - uncertainty.md
  - extending.md
  - Reference:
      - command-line.md
      - files.md
      - formats.md
      - saved-plans.md
      - other-tools.md
      - troubleshooting.md
      - api.md
      - architecture.md
  - Measurements:
      - accuracy.md
      - speed.md
      - paper.md
