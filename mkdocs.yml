site_name: eqlpy
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/shared_entries.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters:
              - "!^_"
              # The members that models and tools are built with; see docs/architecture.md.
              - "!^(about|control|covariance(_root)?|(constant_)?curve|data|deviance_of|ending|found|held|instead|kinds)$"
              - "!^((full|given)_formula|is_rounding|label|law|least_squares|log_likelihood|maximum|mean|nuisance|outline)$"
              - "!^(n_coefficients|page|part_index|parts|patched|phi|predictors|r_program|record|related|remarks|repeatable)$"
              - "!^(estimates|has_profile|intervals|parameters|tests|root_of_matrix|rows|solution|span|with_(columns|likelihood|solution))$"
              - "!^(binned|chi_squared|choice|parameter_names|response)$"
              - "!^(beta_law|case_effects|factored_covariance|response_law|sampler|unit_notes)$"
              - "!^(admits|batch|bend|credible|edges|log_gradient|own_name|(profile_)?support|read_point|vanishes_at|working_(link|member))$"
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Tutorials:
      - index.md
      - installation.md
      - tutorial-costs.md
      - tutorial-counts.md
      - tutorial-shares.md
  - How-to:
      - variance.md
      - eql.md
      - eql-options.md
      - tweedie.md
      - boxcox.md
      - glm.md
      - comparing-models.md
      - inference.md
      - effects.md
      - diagnostics.md
      - dispersion.md
      - screening.md
      - shares.md
      - share-trees.md
      - share-mixtures.md
      - approximations.md
      - large-data.md
      - files.md
      - saving.md
      - reports.md
      - checking-against-r.md
      - sklearn.md
      - ttutils.md
  - Explanation:
      - choosing.md
      - methods.md
      - agreement.md
      - differences.md
      - replication.md
      - performance.md
      - architecture.md
  - Reference:
      - from-r.md
      - formulas.md
      - command-line.md
      - r-versions.md
      - model-format.md
      - limits.md
      - data.md
      - API:
          - api/profiles.md
          - api/models.md
          - api/families.md
          - api/results.md
          - api/diagnostics.md
          - api/effects.md
          - api/screening.md
          - api/approximations.md
          - api/tools.md
          - api/ttutils.md
