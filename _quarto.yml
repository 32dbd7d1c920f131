# `make docs` copies this file beside the staged notebooks, so the paths are relative to nbs/.
project:
  type: website
  output-dir: _site

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    toc-location: right-body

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
          - guides/power_flow.ipynb
          - guides/packing.ipynb
          - guides/maxcut.ipynb
          - guides/portfolio.ipynb
          - guides/modelling.ipynb
          - guides/questions.ipynb
          - guides/certificates.ipynb
          - guides/log.ipynb
          - guides/long_runs.ipynb
          - guides/benchmark.ipynb
          - guides/contributing.ipynb
      - section: Reference
        contents:
          - guides/options.ipynb
          - guides/api.ipynb
          - guides/formats.ipynb
          - plot.ipynb
          - guides/glossary.ipynb
      - section: The method
        contents:
          - guides/from_scratch.ipynb
          - section: The paper
            contents:
              - paper/linearisation.ipynb
              - search/contraction.ipynb
              - paper/strategy.ipynb
              - paper/evidence.ipynb
              - paper/examples.ipynb
              - paper/algorithm.ipynb
              - paper/results.ipynb
      - section: How the solver works
        contents:
          - section: Models
            contents:
              - model/errors.ipynb
              - model/summation.ipynb
              - model/polynomials.ipynb
              - model/incidence.ipynb
              - model/slopes.ipynb
              - model/quadratic.ipynb
              - model/problem.ipynb
              - model/exact.ipynb
              - model/options.ipynb
              - model/result.ipynb
              - model/display.ipynb
          - section: The search
            contents:
              - search/loop.ipynb
              - search/node.ipynb
              - search/frontier.ipynb
              - search/incumbent.ipynb
              - search/runaway.ipynb
              - search/statistics.ipynb
              - search/context.ipynb
              - search/leeway.ipynb
          - section: Numerics
            contents:
              - numerics/kernels.ipynb
              - numerics/stopwatch.ipynb
              - numerics/interpretation.ipynb
              - numerics/kernel_cache.ipynb
              - numerics/tiering.ipynb
              - numerics/rows.ipynb
              - numerics/safe_bound.ipynb
              - numerics/verified.ipynb
              - numerics/chordal.ipynb
              - numerics/cholesky.ipynb
              - numerics/conic.ipynb
              - numerics/simplex.ipynb
              - numerics/milp.ipynb
              - numerics/basis.ipynb
              - numerics/feasibility.ipynb
              - numerics/rays.ipynb
          - section: Our own simplex method
            contents:
              - numerics/pivoting/method.ipynb
              - numerics/pivoting/form.ipynb
              - numerics/pivoting/etas.ipynb
              - numerics/pivoting/factorisation.ipynb
              - numerics/pivoting/vertex.ipynb
              - numerics/pivoting/dual.ipynb
              - numerics/pivoting/primal.ipynb
              - numerics/pivoting/solver.ipynb
          - section: The default method
            contents:
              - engine/strategy.ipynb
              - engine/steps.ipynb
              - engine/relaxation.ipynb
              - engine/choice.ipynb
          - section: Structure
            contents:
              - engine/structure/convexity.ipynb
              - engine/structure/squares.ipynb
              - engine/structure/cones.ipynb
              - engine/structure/rows.ipynb
              - engine/structure/norms.ipynb
              - engine/structure/lattice.ipynb
              - engine/structure/differences.ipynb
              - engine/structure/components.ipynb
              - engine/structure/masks.ipynb
              - engine/structure/colours.ipynb
              - engine/structure/symmetry.ipynb
              - engine/structure/reflection.ipynb
              - engine/decomposition.ipynb
          - section: Presolve
            contents:
              - engine/presolve/contract.ipynb
              - engine/presolve/rounding.ipynb
              - engine/presolve/substitution.ipynb
              - engine/presolve/restoring.ipynb
              - engine/presolve/directed.ipynb
              - engine/presolve/activity.ipynb
              - engine/presolve/redundant.ipynb
              - engine/presolve/singletons.ipynb
              - engine/presolve/dual.ipynb
              - engine/presolve/rewriting.ipynb
              - engine/presolve/fixed.ipynb
              - engine/presolve/aggregation.ipynb
              - engine/presolve/duplicates.ipynb
              - engine/presolve/tightening.ipynb
              - engine/presolve/probing.ipynb
              - engine/presolve/scaling.ipynb
              - engine/presolve/translation.ipynb
              - engine/presolve/postsolve.ipynb
          - section: Bound tightening
            contents:
              - engine/contraction/ranges.ipynb
              - engine/contraction/inequality.ipynb
              - engine/contraction/row.ipynb
              - engine/contraction/separable.ipynb
              - engine/contraction/fbbt.ipynb
              - engine/contraction/conflict.ipynb
              - engine/contraction/proof.ipynb
              - engine/contraction/nodes.ipynb
              - engine/contraction/slices.ipynb
              - engine/contraction/shaving.ipynb
              - engine/contraction/reduced_costs.ipynb
              - engine/contraction/obbt.ipynb
          - section: The LP relaxation
            contents:
              - engine/linear/lifting.ipynb
              - engine/linear/products.ipynb
              - engine/linear/cuts.ipynb
              - engine/linear/pool.ipynb
              - engine/linear/separator.ipynb
              - engine/linear/mccormick.ipynb
              - engine/linear/rlt.ipynb
              - engine/linear/eigenvectors.ipynb
              - engine/linear/program.ipynb
              - engine/linear/lp.ipynb
              - engine/linear/errors.ipynb
              - engine/linear/proof.ipynb
              - engine/linear/settling.ipynb
              - engine/linear/node.ipynb
              - engine/linear/bound.ipynb
          - section: Cuts for integers
            contents:
              - engine/linear/restating.ipynb
              - engine/linear/mir.ipynb
              - engine/linear/gomory.ipynb
              - engine/linear/aggregation.ipynb
              - engine/contraction/probing.ipynb
              - engine/linear/implied.ipynb
              - engine/linear/cliques.ipynb
              - engine/linear/perspective.ipynb
              - engine/linear/switched.ipynb
              - engine/linear/hyperbolas.ipynb
              - engine/linear/cycles.ipynb
              - engine/linear/selection.ipynb
              - engine/linear/rounds.ipynb
          - section: Convex bounds
            contents:
              - engine/conic/lagrangian.ipynb
              - engine/conic/curvature.ipynb
              - engine/conic/multipliers.ipynb
              - engine/conic/minorant.ipynb
              - engine/conic/combination.ipynb
              - engine/conic/root.ipynb
          - section: Conic relaxations
            contents:
              - engine/conic/lines.ipynb
              - engine/conic/conditions.ipynb
              - engine/conic/lifted.ipynb
              - engine/conic/program.ipynb
              - engine/conic/claims.ipynb
              - engine/conic/convex.ipynb
              - engine/conic/nearly_convex.ipynb
              - engine/conic/outer.ipynb
              - engine/conic/sparse.ipynb
              - engine/conic/branching.ipynb
          - section: Variable elimination
            contents:
              - engine/elimination/order.ipynb
              - engine/elimination/tables.ipynb
              - engine/elimination/relaxation.ipynb
          - section: Branching
            contents:
              - engine/branching/contract.ipynb
              - engine/branching/point.ipynb
              - engine/branching/pseudocosts.ipynb
              - engine/branching/big_m.ipynb
              - engine/branching/orbits.ipynb
              - engine/branching/scores.ipynb
              - engine/branching/reliability.ipynb
              - engine/branching/plunging.ipynb
          - section: Heuristics
            contents:
              - engine/heuristics/contract.ipynb
              - engine/heuristics/rounding.ipynb
              - engine/heuristics/moves.ipynb
              - engine/heuristics/descent.ipynb
              - engine/heuristics/derivatives.ipynb
              - engine/heuristics/barrier.ipynb
              - engine/heuristics/newton.ipynb
              - engine/heuristics/dense.ipynb
              - engine/heuristics/sparse.ipynb
              - engine/heuristics/directions.ipynb
              - engine/heuristics/step.ipynb
              - engine/heuristics/interior.ipynb
              - engine/heuristics/styles.ipynb
              - engine/heuristics/offers.ipynb
              - engine/heuristics/local.ipynb
              - engine/heuristics/multistart.ipynb
              - engine/heuristics/perturbation.ipynb
              - engine/heuristics/guided.ipynb
              - engine/heuristics/completion.ipynb
              - engine/heuristics/diving.ipynb
              - engine/heuristics/neighbourhood.ipynb
              - engine/heuristics/undercover.ipynb
              - engine/heuristics/submilp.ipynb
              - engine/heuristics/choices.ipynb
              - engine/heuristics/tabu.ipynb
              - engine/heuristics/annealing.ipynb
              - engine/heuristics/schedule.ipynb
              - engine/heuristics/rays.ipynb
          - section: The semidefinite bound
            contents:
              - engine/semidefinite/shifts.ipynb
              - engine/semidefinite/rows.ipynb
              - engine/semidefinite/frames.ipynb
              - engine/semidefinite/structure.ipynb
              - engine/semidefinite/coordinates.ipynb
              - engine/semidefinite/equalities.ipynb
              - engine/semidefinite/relaxation.ipynb
              - engine/semidefinite/triangles.ipynb
              - engine/semidefinite/products.ipynb
              - engine/semidefinite/lagrangian.ipynb
              - engine/semidefinite/dual.ipynb
              - engine/semidefinite/polyhedron.ipynb
              - engine/semidefinite/cone.ipynb
              - engine/semidefinite/pool.ipynb
              - engine/semidefinite/inheritance.ipynb
              - engine/semidefinite/admm.ipynb
              - engine/semidefinite/contraction.ipynb
              - engine/semidefinite/slopes.ipynb
              - engine/semidefinite/errors.ipynb
              - engine/semidefinite/rounding.ipynb
              - engine/semidefinite/suitability.ipynb
              - engine/semidefinite/effort.ipynb
              - engine/semidefinite/proof.ipynb
              - engine/semidefinite/bound.ipynb
              - engine/semidefinite/branching.ipynb
          - section: Runs
            contents:
              - runs/driver.ipynb
              - runs/crossed.ipynb
              - runs/stall.ipynb
              - runs/active_set.ipynb
              - runs/polishing.ipynb
              - runs/duals.ipynb
              - runs/modest.ipynb
              - runs/version.ipynb
              - runs/logger.ipynb
              - runs/log.ipynb
              - runs/monitor.ipynb
              - runs/interrupt.ipynb
              - runs/threads.ipynb
              - runs/checkpoint.ipynb
              - runs/resume.ipynb
              - runs/tasks.ipynb
              - runs/pools.ipynb
              - runs/dispatch.ipynb
              - runs/loans.ipynb
              - runs/coordinator.ipynb
          - section: Certificates
            contents:
              - certificate/checker.ipynb
              - certificate/verify.ipynb
              - certificate/reasons.ipynb
              - certificate/squares.ipynb
              - certificate/subspace.ipynb
              - certificate/harm.ipynb
              - certificate/elimination.ipynb
              - certificate/terms.ipynb
              - certificate/balance.ipynb
              - certificate/products.ipynb
              - certificate/repair.ipynb
              - certificate/null_space.ipynb
              - certificate/flat.ipynb
              - certificate/precise.ipynb
              - certificate/factored.ipynb
              - certificate/prover.ipynb
              - certificate/recorder.ipynb
              - certificate/replay.ipynb
              - certificate/writer.ipynb
          - section: Lifting
            contents:
              - lifting/expressions.ipynb
              - lifting/evaluation.ipynb
              - lifting/intervals.ipynb
              - lifting/statement.ipynb
              - lifting/logic.ipynb
              - lifting/directions.ipynb
              - lifting/forms.ipynb
              - lifting/extension.ipynb
              - lifting/powers.ipynb
              - lifting/lifter.ipynb
              - lifting/completion.ipynb
              - lifting/lift.ipynb
              - lifting/restriction.ipynb
          - section: Files
            contents:
              - formats/storage.ipynb
              - formats/text.ipynb
              - formats/logic.ipynb
              - formats/builder.ipynb
              - formats/lp_syntax.ipynb
              - formats/lp_words.ipynb
              - formats/lp_reader.ipynb
              - formats/mps_bounds.ipynb
              - formats/mps_products.ipynb
              - formats/mps_reader.ipynb
              - formats/qplib_reader.ipynb
              - formats/nl_records.ipynb
              - formats/nl_expressions.ipynb
              - formats/nl_reader.ipynb
              - formats/names.ipynb
              - formats/writers.ipynb
              - formats/files.ipynb
              - formats/solution.ipynb
          - section: After a solve
            contents:
              - analysis/inquiry.ipynb
              - analysis/members.ipynb
              - analysis/core.ipynb
              - analysis/conflict.ipynb
              - analysis/regions.ipynb
              - analysis/ties.ipynb
              - analysis/optima.ipynb
          - section: Interfaces
            contents:
              - interfaces/solve.ipynb
              - interfaces/extras.ipynb
              - interfaces/assembly.ipynb
              - interfaces/sympy_terms.ipynb
              - interfaces/sympy.ipynb
              - interfaces/pyomo_terms.ipynb
              - interfaces/pyomo_model.ipynb
              - interfaces/pyomo.ipynb
              - interfaces/pyomo_contrib.ipynb
              - interfaces/cvxpy_atoms.ipynb
              - interfaces/cvxpy_terms.ipynb
              - interfaces/cvxpy.ipynb
              - interfaces/cli.ipynb
              - interfaces/arguments.ipynb
              - interfaces/ampl.ipynb
              - interfaces/start.ipynb
          - section: Benchmarking
            contents:
              - benchmark/scoring.ipynb
              - benchmark/peer.ipynb
              - benchmark/running.ipynb
