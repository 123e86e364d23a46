//! The dense solver (eq. 51). A bandpower is x_aᵀ K x_b, with K's i = j entries zero, so
//!
//! ```text
//! Cov = W(ab, dc) + W(ab, cd),     W(ab, dc) = Σ_ij R^{ab|c}[i,j] R^{dc|b}[j,i],     R^{ab|c} = S_ca K^{ab}
//! ```
//!
//! That is one matrix product per bin. It goes tile by tile, so no whole matrix is ever held; W is
//! symmetric, so each tile is made once; and a narrow bin's K is Y Yᵀ, of low rank.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use catell_sht::checkpoint;
use ndarray::{Array2, Array3, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::kernel::{Kernel, Spinor, harmonics};
use crate::base::linalg::{add_product, add_shared_product, product};
use crate::base::progress::Progress;
use crate::base::spectra::modes;
use crate::model::{LoadedModel, Vector};

/// The sources of one field that have weight.
struct WeightedSources {
    spin: usize,
    components: usize,
    /// Their indices among the rows of the catalogue, ascending.
    rows: Vec<usize>,
    angles: Vec<[f64; 2]>,
    spinors: Vec<Spinor>,
    weights: Vec<f64>,
    /// T and D G⁺ of the field's fit, as `[(source, component), template]`; no columns if none.
    templates: Array2<f64>,
    duals: Array2<f64>,
}

impl WeightedSources {
    fn new(loaded: &LoadedModel, field: usize) -> Self {
        let (positions, mask) = (loaded.rows(&loaded.row_sets(field)[0]), &loaded.masks[field]);
        let rows: Vec<usize> = (0..positions.count).filter(|&row| mask[row] != 0.0).collect();
        let components = loaded.model.components(field);
        let matrix = |vectors: &[Vector]| {
            Array2::from_shape_fn((rows.len() * components, vectors.len()), |(i, t)| {
                vectors[t][0][i % components][rows[i / components]]
            })
        };
        let (templates, duals) = match loaded.projections[field].as_ref() {
            Some(fit) => (matrix(&fit.templates), matrix(&fit.duals).dot(&fit.inverse)),
            None => (matrix(&[]), matrix(&[])),
        };
        let angles: Vec<[f64; 2]> =
            rows.iter().map(|&row| [positions.theta[row], positions.phi[row]]).collect();
        let spinors = angles.iter().map(|&[theta, phi]| Spinor::new(theta, phi)).collect();
        let weights = rows.iter().map(|&row| mask[row]).collect();
        Self {
            spin: loaded.model.fields[field].spin,
            components,
            rows,
            angles,
            spinors,
            weights,
            templates,
            duals,
        }
    }

    fn len(&self) -> usize {
        self.rows.len() * self.components
    }

    /// The matrix rows of a range of sources.
    fn span(&self, tile: &Range<usize>) -> Range<usize> {
        tile.start * self.components..tile.end * self.components
    }
}

/// The quadratic form K of one bandpower: `[[field, component]; 2]` and a bin.
type Form = ([[usize; 2]; 2], usize);

struct Dense<'a> {
    loaded: &'a LoadedModel<'a>,
    /// Of each field that some pair has.
    sources: BTreeMap<usize, WeightedSources>,
    bins: Vec<Range<usize>>,
    /// By ordered pair: the signal's kernel, and S_ca D_a G⁺_a before any fit.
    signal: HashMap<[usize; 2], Kernel>,
    fitted: HashMap<[usize; 2], Array2<f64>>,
    /// Sources along the side of a tile.
    side: usize,
}

/// The side of a tile, in matrix rows, that keeps to `memory`: two stacks of tiles, and three
/// panels that span a field.
pub(super) fn tile_side(memory: f64, forms: f64, longest: f64) -> f64 {
    let (a, b) = (16.0 * forms, 24.0 * longest);
    (((b * b + 4.0 * a * memory).sqrt() - b) / (2.0 * a)).max(2.0)
}

/// Whether a bin's low rank is worth using, for tiles of this side.
pub(super) fn is_narrow(ells: &Range<usize>, side: usize) -> bool {
    3 * modes(ells) < 2 * side
}

impl Dense<'_> {
    fn tiles(&self, field: usize) -> Vec<Range<usize>> {
        let count = self.sources[&field].rows.len();
        let tiles = count.div_ceil(self.side);
        (0..tiles).map(|i| count * i / tiles..count * (i + 1) / tiles).collect()
    }

    /// For each source of field `b` in a tile that field `a` has too: its place in the tile, its
    /// index in `a`, and its row in the catalogue.
    fn common(&self, [a, b]: [usize; 2], tile: &Range<usize>) -> Vec<[usize; 3]> {
        let rows = self.sources[&b].rows[tile.clone()]
            .iter()
            .enumerate()
            .filter(|_| self.loaded.shared([a, b]).next().is_some());
        rows.filter_map(|(place, &row)| {
            Some([place, self.sources[&a].rows.binary_search(&row).ok()?, row])
        })
        .collect()
    }

    /// S_ca[tile, :] before any fit.
    fn raw_covariance(&self, [c, a]: [usize; 2], tile: &Range<usize>) -> Array2<f64> {
        let (first, second) = (&self.sources[&c], &self.sources[&a]);
        let mut panel = match self.signal.get(&[c, a]) {
            Some(kernel) => kernel.matrix(&first.spinors[tile.clone()], &second.spinors),
            None => Array2::zeros((first.span(tile).len(), second.len())),
        };
        let weights: Vec<f64> =
            (0..second.len()).map(|j| second.weights[j / second.components]).collect();
        let rows = panel.as_slice_mut().expect("a new matrix").par_chunks_mut(second.len());
        rows.enumerate().for_each(|(i, row)| {
            let weight = first.weights[tile.start + i / first.components];
            row.iter_mut().zip(&weights).for_each(|(value, other)| *value *= weight * other);
        });
        if let Some(white) = self.loaded.white([c, a], &self.loaded.row_sets(c)[0]) {
            for [i, j, row] in self.common([a, c], tile) {
                (0..first.components).for_each(|k| {
                    panel[[i * first.components + k, j * first.components + k]] += white[row]
                });
            }
        }
        panel
    }

    /// (P_c S_ca P_aᵀ)[tile, :], as updates of low rank.
    fn covariance(&self, [c, a]: [usize; 2], tile: &Range<usize>) -> Array2<f64> {
        let (mut panel, first, second) =
            (self.raw_covariance([c, a], tile), &self.sources[&c], &self.sources[&a]);
        let (rows, forward) = (s![first.span(tile), ..], &self.fitted[&[c, a]]);
        add_product(panel.view_mut(), -1.0, forward.slice(rows), second.templates.t());
        let both = first.duals.t().dot(forward).dot(&second.templates.t());
        add_product(
            panel.view_mut(),
            -1.0,
            first.templates.slice(rows),
            (&self.fitted[&[a, c]].t() - both).view(),
        );
        panel
    }

    /// out += S_ca[rows, :] K^{ab}[:, columns].
    fn product(
        &self,
        mut out: ArrayViewMut2<f64>,
        panel: &Array2<f64>,
        form: Form,
        columns: &Range<usize>,
    ) {
        let ([[a, alpha], [b, beta]], ells) = (form.0, self.bins[form.1].clone());
        let (first, second) = (&self.sources[&a], &self.sources[&b]);
        let weight = |ell: usize| {
            self.loaded.model.bins.weight(&ells, ell.max(ells.start)) / (2 * ell + 1) as f64
        };
        let entry = |(i, j, ell): (usize, usize, usize)| {
            if (i, j) == (alpha, beta) && ells.contains(&ell) { weight(ell) } else { 0.0 }
        };
        let spectrum =
            Array3::from_shape_fn((first.components, second.components, ells.end), entry);
        let kernel = Kernel::new([first.spin, second.spin], spectrum.view());
        if is_narrow(&ells, second.span(columns).len()) {
            let left = harmonics(first.spin, alpha == 1, ells.clone(), &first.angles, weight);
            let right = harmonics(
                second.spin,
                beta == 1,
                ells.clone(),
                &second.angles[columns.clone()],
                |_| 1.0,
            );
            let mut thin = Array2::zeros((panel.nrows(), left.nrows()));
            add_shared_product(thin.view_mut(), panel.view(), left.t());
            add_shared_product(out.view_mut(), thin.view(), right.view());
        } else {
            add_shared_product(
                out.view_mut(),
                panel.view(),
                kernel.matrix(&first.spinors, &second.spinors[columns.clone()]).view(),
            );
        }
        // The self-pair rule.
        let (own, n, common) = (
            kernel.between(first.spinors[0], first.spinors[0]),
            first.components,
            self.common([a, b], columns),
        );
        let rows: Vec<_> = out.rows_mut().into_iter().zip(panel.rows()).collect();
        rows.into_par_iter().for_each(|(mut out, panel)| {
            for &[j, i, _] in &common {
                for l in 0..n {
                    out[j * n + l] -= (0..n).map(|k| panel[i * n + k] * own[k][l]).sum::<f64>();
                }
            }
        });
    }

    /// R^{·b|c}[rows, columns] for each form that ends in field b.
    fn stack(
        &self,
        forms: &[Form],
        c: usize,
        rows: &Range<usize>,
        columns: &Range<usize>,
        progress: &dyn Progress,
    ) -> Array3<f64> {
        let b = forms[0].0[1][0];
        let mut stack = Array3::zeros((
            forms.len(),
            self.sources[&c].span(rows).len(),
            self.sources[&b].span(columns).len(),
        ));
        let mut outs = stack.outer_iter_mut();
        for forms in forms.chunk_by(|x, y| x.0[0][0] == y.0[0][0]) {
            let panel = self.covariance([c, forms[0].0[0][0]], rows);
            for (&form, out) in forms.iter().zip(&mut outs) {
                checkpoint();
                self.product(out, &panel, form, columns);
                progress.advance(1);
            }
        }
        stack
    }
}

/// Σ_ij x[p, i, j] y[q, j, i], in squares that stay in the cache.
fn traces(x: &Array3<f64>, y: &Array3<f64>) -> Array2<f64> {
    const SIDE: usize = 48;
    let ((p, rows, columns), q) = (x.dim(), y.dim().0);
    let band = |i: usize| {
        let (rows, mut sums) = (i..rows.min(i + SIDE), Array2::zeros((p, q)));
        for columns in (0..columns).step_by(SIDE).map(|j| j..columns.min(j + SIDE)) {
            let (x, y) = (
                x.slice(s![.., rows.clone(), columns.clone()]),
                y.slice(s![.., columns.clone(), rows.clone()]),
            );
            let flat = |square: ndarray::ArrayView3<f64>| {
                let mut flat = Array3::zeros(square.dim());
                flat.assign(&square);
                flat.into_shape_with_order((square.dim().0, rows.len() * columns.len()))
                    .expect("the same size")
            };
            add_product(sums.view_mut(), 1.0, flat(x).view(), flat(y.permuted_axes([0, 2, 1])).t());
        }
        sums
    };
    let bands: Vec<_> = (0..rows).into_par_iter().step_by(SIDE).map(band).collect();
    bands.into_iter().fold(Array2::zeros((p, q)), |sum, band| sum + band)
}

/// The covariance of the binned pseudo-spectra.
pub(super) fn solve(loaded: &LoadedModel, memory: u64, progress: &dyn Progress) -> Array2<f64> {
    let (model, fields) = (loaded.model, loaded.model.used_fields());
    let bins: Vec<_> = model.bins.ranges().collect();
    let in_bins = |spectra: Vec<[[usize; 2]; 2]>| -> Vec<Form> {
        spectra.into_iter().flat_map(|x| (0..bins.len()).map(move |bin| (x, bin))).collect()
    };
    let data = in_bins(model.spectra());
    let reversed = |&([first, second], bin): &Form| ([second, first], bin);
    // Both orders of each pair, sorted so that those that end in one field lie together.
    let order = |&([[a, alpha], [b, beta]], bin): &Form| (b, a, alpha, beta, bin);
    let mut forms: Vec<Form> = data.iter().copied().chain(data.iter().map(reversed)).collect();
    forms.sort_by_key(order);
    forms.dedup();
    let ending = |b: usize| {
        forms.partition_point(|f| f.0[1][0] < b)..forms.partition_point(|f| f.0[1][0] <= b)
    };

    let sources: BTreeMap<_, _> =
        fields.iter().map(|&field| (field, WeightedSources::new(loaded, field))).collect();
    let most = |size: &dyn Fn(usize) -> usize| {
        fields.iter().map(|&field| size(field)).max().unwrap_or(1) as f64
    };
    let side = tile_side(memory as f64, most(&|b| ending(b).len()), most(&|a| sources[&a].len()))
        / most(&|a| sources[&a].components);
    let mut dense = Dense {
        loaded,
        sources,
        bins: bins.clone(),
        signal: HashMap::new(),
        fitted: HashMap::new(),
        side: side as usize,
    };
    for pair @ [c, a] in fields.iter().flat_map(|&c| fields.iter().map(move |&a| [c, a])) {
        if let Some(spectrum) = model.signal.get(pair) {
            dense
                .signal
                .insert(pair, Kernel::new(pair.map(|field| dense.sources[&field].spin), spectrum));
        }
        let duals = &dense.sources[&a].duals;
        let mut fitted = Array2::zeros((dense.sources[&c].len(), duals.ncols()));
        for tile in dense.tiles(c).iter().filter(|_| !duals.is_empty()) {
            fitted
                .slice_mut(s![dense.sources[&c].span(tile), ..])
                .assign(&product(dense.raw_covariance(pair, tile).view(), duals.view()));
        }
        dense.fitted.insert(pair, fitted);
    }

    // W(ab, ·) is needed only for the chosen order ab, so b or c must end a chosen pair.
    let ends = |field: usize| model.pairs.iter().any(|pair| pair[1] == field);
    let mut jobs = Vec::new();
    for (c, b) in fields
        .iter()
        .flat_map(|&c| fields.iter().map(move |&b| (c, b)))
        .filter(|&(c, b)| c <= b && (ends(c) || ends(b)))
    {
        for rows in dense.tiles(c) {
            jobs.extend(
                dense
                    .tiles(b)
                    .into_iter()
                    .filter(|tile| c < b || rows.start <= tile.start)
                    .map(|tile| (c, b, rows.clone(), tile)),
            );
        }
    }
    let steps = jobs.iter().map(|(c, b, rows, columns)| {
        ending(*b).len() + if c == b && rows == columns { 0 } else { ending(*c).len() }
    });
    progress.stage("covariance: dense products", Some(steps.sum::<usize>() as u64));
    let mut w = Array2::zeros((forms.len(), forms.len()));
    for (c, b, rows, columns) in jobs {
        let x = dense.stack(&forms[ending(b)], c, &rows, &columns, progress);
        let y = (c != b || rows != columns)
            .then(|| dense.stack(&forms[ending(c)], b, &columns, &rows, progress));
        let sums = traces(&x, y.as_ref().unwrap_or(&x));
        w.slice_mut(s![ending(b), ending(c)]).scaled_add(1.0, &sums);
        if y.is_some() {
            w.slice_mut(s![ending(c), ending(b)]).scaled_add(1.0, &sums.t());
        }
    }
    let index = |form: Form| forms.partition_point(|other| order(other) < order(&form));
    let (own, other): (Vec<usize>, Vec<usize>) =
        data.iter().map(|form| (index(*form), index(reversed(form)))).unzip();
    let w = w.select(Axis(0), &own);
    w.select(Axis(1), &own) + w.select(Axis(1), &other)
}
