//! The steps of the terms beyond the Gaussian covariance. All run over the data vector.

use catell_sht::timed;
use ndarray::{Array1, Array2, Array3, s};

use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::cost::polar_alm_bytes;
use crate::base::error::{Result, check_finite, mismatch};
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, Spectra};
use crate::covariance::terms::{
    self, Footprints, ModelledPair, Projected, Projection, band_limits,
};
use crate::input::setup::fields_in;
use crate::results::{DataPoint, PairSpectrum, Results, Term, in_data_vector};

/// The masks of footprints may go this far, whatever `mask_lmax` is.
const ALWAYS_CHEAP: usize = 1024;

/// Those of the pairs that get terms from the cosmology, if any do.
pub(super) fn footprints(
    prepared: &Prepared,
    Estimate { fields, statistics, masks, .. }: &Estimate,
    reducer: &mut Reducer,
) -> Result<Option<Footprints>> {
    let cone = prepared.cone.as_ref().filter(|cone| !cone.cosmology.terms().is_empty());
    let is_modelled = |pair: &FieldPair| cone.is_some_and(|cone| cone.of_pair(*pair).is_some());
    let pairs: Vec<FieldPair> = prepared.pairs.iter().copied().filter(is_modelled).collect();
    if pairs.is_empty() || prepared.legs.is_empty() {
        return Ok(None);
    }
    let most = prepared.setup.mask_lmax.max(ALWAYS_CHEAP);
    let limits = band_limits(&fields_in(&pairs), fields, statistics, masks, most);
    let lmax = limits.values().copied().fold(0, usize::max);
    reducer.require(
        "the footprints of the covariance's terms",
        (pairs.len() + 4 * limits.len()) as f64
            * polar_alm_bytes(lmax, prepared.survey.sets[0].radius()),
    )?;
    let cut = reducer.get(|requests| Footprints::request(requests, fields, &limits))?;
    timed("footprints", || Footprints::new(&pairs, cut, masks, prepared.setup.epsilon)).map(Some)
}

/// `[point, ℓ]`: how a spectrum's points respond to C_ℓ of the scalars or E modes.
fn windows_of(spectrum: &PairSpectrum) -> Array2<f64> {
    let (points, long) =
        (in_data_vector(spectrum.fields, spectrum.bandpowers.view()), spectrum.long_windows());
    let mut windows = Array2::zeros((points.len(), spectrum.window_lmax() + 1));
    for (mut row, ((i, j, bin), _)) in windows.rows_mut().into_iter().zip(points) {
        row.assign(&long.slice(s![i, j, bin, 0, 0, ..]));
    }
    windows
}

/// `ssc` and `connected`, where they are asked for. They are zero for pairs that it does not predict.
pub(super) fn of_cosmology(
    prepared: &Prepared,
    results: &Results,
    footprints: Option<Footprints>,
    progress: &dyn Progress,
) -> Result<Vec<Term>> {
    let Some(cone) = prepared.cone.as_ref().filter(|cone| !cone.cosmology.terms().is_empty())
    else {
        return Ok(Vec::new());
    };
    progress.stage("covariance: terms of the cosmology", None);
    let (points, cosmology) = (results.data_vector(), &cone.cosmology);
    let modelled = |spectrum: &PairSpectrum| {
        let kernels = cone.of_pair(spectrum.fields)?;
        Some(ModelledPair { fields: spectrum.fields, kernels, windows: windows_of(spectrum) })
    };
    let pairs: Vec<ModelledPair> = results.spectra.iter().filter_map(modelled).collect();
    let is_modelled =
        |&i: &usize| cone.of_pair(results.spectra[points[i].spectrum].fields).is_some();
    let places: Vec<usize> = (0..points.len()).filter(is_modelled).collect();

    let projection =
        timed("kernels", || footprints.as_ref().map(|own| Projection::new(cone, &pairs, own)));
    let term = |name: &'static str, project: &dyn Fn(&Projection) -> Projected| {
        (name, timed(name, || projection.as_ref().map(project).unwrap_or_default()))
    };
    let ssc =
        cosmology.super_sample.iter().map(|tables| term("ssc", &|all| all.super_sample(tables)));
    let connected =
        cosmology.connected.iter().map(|table| term("connected", &|all| all.connected(table)));

    let (mut all, mut nearby) = (Vec::new(), Array1::zeros(points.len()));
    let mut variances = results.covariance_of(&points).ok_or_else(mismatch)?.diag().to_owned();
    for (name, own) in ssc.chain(connected) {
        check_finite(&own.matrix)?;
        let mut matrix = Array2::zeros([points.len(); 2]);
        own.matrix.indexed_iter().for_each(|((i, j), &x)| matrix[[places[i], places[j]]] = x);
        places.iter().zip(own.nearby).for_each(|(&i, part)| nearby[i] += part);
        variances += &matrix.diag();
        all.push((name.into(), matrix));
    }
    warnings::of_nearby_matter(prepared, results, &nearby, &variances, progress);
    Ok(all)
}

/// `calibration`, and the user's own. Without a theory, the first takes the fitted `signal`, since
/// the noise of the bandpowers themselves would bias a likelihood.
pub(super) fn of_user(
    prepared: &Prepared,
    results: &Results,
    signal: &Spectra,
) -> Result<Vec<Term>> {
    let (setup, mut all) = (prepared.setup, Vec::new());
    if let Some(of_fields) = setup.calibration() {
        let mean = |spectrum: &PairSpectrum| {
            let windowed = |all: &Spectra| match all.get(spectrum.fields) {
                Some(own) => spectrum.windowed(own, 0),
                None => Array3::zeros(spectrum.bandpowers.dim()),
            };
            windowed(signal) - windowed(&prepared.noise)
        };
        let means: Vec<Array3<f64>> = results.spectra.iter().map(mean).collect();
        let of_point = |DataPoint { spectrum, components: [i, j], bin, .. }| {
            let PairSpectrum { fields, bins, .. } = &results.spectra[spectrum];
            (*fields, means[spectrum][[i, j, bin - bins.start]])
        };
        let bandpowers: Vec<_> = results.data_vector().into_iter().map(of_point).collect();
        all.push(("calibration".into(), terms::calibration(&bandpowers, &of_fields)));
    }
    for term in &setup.added {
        all.push((term.name.clone(), term.after_cuts(setup)?));
    }
    Ok(all)
}
