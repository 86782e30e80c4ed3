site_name: mixshrink
site_description: Shrinkage and repeated-measures prediction in Python
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [wide.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            filters:
              - "!^_"
              # What the packages call on each other's objects.
              - "!^(cautions|choose|discounts_counts|fit_overdispersed|uncertainty|fit_type|label)$"
              - "!^(bounds|design|events|row_size|scaled|totals|variance_at|anchor|width|support)$"
              - "!^(prior_is_given|for_residuals|averages_over_prior|inference|fitted_window)$"
              - "!^(file_options|predict_file|predict_with_interval|next_rows)$"
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorials/lecturers.md
      - tutorials/sleep.md
      - tutorials/home-runs.md
  - which-method.md
  - coming-from-r.md
  - Guides:
      - guides/shrinking.md
      - guides/comparing.md
      - guides/covariates.md
      - guides/normal-means.md
      - guides/mixed-models.md
      - guides/reporting.md
      - guides/panels.md
      - guides/forecasting.md
      - guides/ensembles.md
      - guides/facets.md
      - guides/factors.md
      - guides/files.md
      - guides/command-line.md
      - guides/large-data.md
      - guides/saving.md
      - guides/scikit-learn.md
      - guides/r-bridge.md
  - Methods:
      - methods/classic-rules.md
      - methods/model-based-rules.md
      - methods/direct-rules.md
      - methods/arms.md
      - methods/normal-means.md
      - methods/mixtures.md
      - methods/noise.md
      - methods/calibrated-intervals.md
      - methods/mixed-models.md
      - methods/mixed-inference.md
      - methods/panels.md
      - methods/ensembles.md
      - methods/factors.md
  - Case studies:
      - case-studies/real-tables.md
      - case-studies/coverage.md
      - case-studies/baseball.md
      - case-studies/ratings.md
      - case-studies/woba.md
      - case-studies/prior-families.md
      - case-studies/rainfall.md
      - case-studies/panels.md
      - case-studies/batting.md
      - case-studies/forecasting.md
      - case-studies/gtex.md
  - Reference:
      - api.md
      - validation.md
      - performance.md
      - bibliography.md
      - architecture.md
