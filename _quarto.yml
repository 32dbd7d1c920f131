# `make docs` copies this file beside the staged notebooks, so the paths are relative to nbs/.
project:
  type: website
  output-dir: _site

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    code-overflow: wrap

website:
  title: rdc_qcqp
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 2
    contents:
      - section: Start here
        contents:
          - index.ipynb
          - guides/first_solve.ipynb
          - guides/results.ipynb
      - section: Guides
        contents:
          - guides/pooling.ipynb
          - guides/packing.ipynb
          - guides/maxcut.ipynb
          - guides/modelling.ipynb
          - guides/certificates.ipynb
          - guides/long_runs.ipynb
          - guides/benchmark.ipynb
          - guides/contributing.ipynb
      - section: The paper
        contents:
          - paper/linearisation.ipynb
          - search/contraction.ipynb
          - paper/strategy.ipynb
          - paper/examples.ipynb
          - paper/algorithm.ipynb
          - paper/results.ipynb
      - section: How the solver works
        contents:
          - section: Models
            contents:
              - model/errors.ipynb
              - model/polynomials.ipynb
              - model/quadratic.ipynb
              - model/problem.ipynb
              - model/options.ipynb
              - model/result.ipynb
              - model/display.ipynb
          - section: The search
            contents:
              - search/loop.ipynb
              - search/node.ipynb
              - search/frontier.ipynb
              - search/context.ipynb
              - search/kernels.ipynb
              - search/simplex.ipynb
              - search/basis.ipynb
              - search/monitor.ipynb
              - search/interrupt.ipynb
              - search/threads.ipynb
              - search/checkpoint.ipynb
              - search/resume.ipynb
              - search/tasks.ipynb
              - search/pools.ipynb
              - search/coordinator.ipynb
              - search/leeway.ipynb
              - search/driver.ipynb
          - section: The default method
            contents:
              - engine/strategy.ipynb
              - engine/presolve.ipynb
              - engine/translation.ipynb
              - engine/propagation.ipynb
              - engine/lifting.ipynb
              - engine/factors.ipynb
              - engine/cuts.ipynb
              - engine/relaxation.ipynb
              - engine/tightening.ipynb
              - engine/branching.ipynb
              - engine/linear.ipynb
              - engine/choice.ipynb
              - engine/descent.ipynb
              - engine/rounding.ipynb
              - engine/interior.ipynb
              - engine/penalty.ipynb
              - engine/local.ipynb
              - engine/neighbourhood.ipynb
              - engine/heuristics.ipynb
              - engine/convex.ipynb
              - engine/rays.ipynb
          - section: The semidefinite bound
            contents:
              - engine/semidefinite/shifts.ipynb
              - engine/semidefinite/rows.ipynb
              - engine/semidefinite/relaxation.ipynb
              - engine/semidefinite/cuts.ipynb
              - engine/semidefinite/dual.ipynb
              - engine/semidefinite/polyhedron.ipynb
              - engine/semidefinite/cone.ipynb
              - engine/semidefinite/inheritance.ipynb
              - engine/semidefinite/admm.ipynb
              - engine/semidefinite/contraction.ipynb
              - engine/semidefinite/branching.ipynb
              - engine/semidefinite/bound.ipynb
          - section: Certificates
            contents:
              - certificate/checker.ipynb
              - certificate/verify.ipynb
              - certificate/squares.ipynb
              - certificate/repair.ipynb
              - certificate/recorder.ipynb
              - certificate/replay.ipynb
              - certificate/writer.ipynb
          - section: Files
            contents:
              - formats/storage.ipynb
              - formats/text.ipynb
              - formats/builder.ipynb
              - formats/lp_reader.ipynb
              - formats/mps_reader.ipynb
              - formats/qplib_reader.ipynb
              - formats/names.ipynb
              - formats/writers.ipynb
              - formats/files.ipynb
              - formats/solution.ipynb
          - section: Interfaces
            contents:
              - interfaces/solve.ipynb
              - interfaces/extras.ipynb
              - interfaces/assembly.ipynb
              - interfaces/sympy.ipynb
              - interfaces/pyomo.ipynb
              - interfaces/cvxpy_terms.ipynb
              - interfaces/cvxpy.ipynb
              - interfaces/scoring.ipynb
              - interfaces/peer.ipynb
              - interfaces/benchmark.ipynb
              - interfaces/cli.ipynb
      - section: Reference
        contents:
          - guides/options.ipynb
          - guides/api.ipynb
          - guides/formats.ipynb
          - plot.ipynb
