//! The library's descriptions, from the attributes of the package's.

use catell::{
    Auto, Catalog, Column, Completeness, Exact, Field, Frame, Jackknife, Method, Sample, SkyAlm,
    SkyMap, Solver, Split,
};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString, PyTuple};

use crate::arrays::Floats;
use crate::attributes::{FRAMES, choose, get};
use crate::error::Result;
use crate::files::{CatalogFile, MapFile};
use crate::sht::alm;

type Object<'py> = Bound<'py, PyAny>;

/// Applies `set` if the option is given.
pub(crate) fn with<T, V>(target: T, option: Option<V>, set: impl FnOnce(T, V) -> T) -> T {
    match option {
        Some(value) => set(target, value),
        None => target,
    }
}

fn frame(object: &Object) -> Result<Option<Frame>> {
    let name: Option<String> = get(object, "frame")?;
    name.map(|name| choose("frame", &name, &FRAMES)).transpose()
}

pub(crate) fn sky_map(object: &Object) -> Result<SkyMap> {
    let map = match get::<Option<Bound<MapFile>>>(object, "_sparse")? {
        Some(file) => file.get().map.clone(),
        None => SkyMap::new(get::<Floats>(object, "values")?.0)?,
    };
    let map = map.read_from(get(object, "_column")?, get(object, "_polarisation")?);
    let map = with(map, get::<Option<String>>(object, "name")?, SkyMap::named);
    Ok(with(map, frame(object)?, SkyMap::frame))
}

fn sky_alm(object: &Object) -> Result<SkyAlm> {
    let alm = SkyAlm::new(alm(&get::<Floats>(object, "_numbers")?)?)?;
    let alm = with(alm, get::<Option<String>>(object, "name")?, SkyAlm::named);
    Ok(with(alm, frame(object)?, SkyAlm::frame))
}

/// From a `catell.Split`.
pub(crate) fn split(object: &Object) -> Result<Split> {
    let column = column(&object.getattr("column")?)?;
    Ok(match get::<Option<Vec<f64>>>(object, "values")? {
        Some(values) => Split::values(column, &values)?,
        None => Split::edges(column, &get::<Vec<f64>>(object, "edges")?)?,
    })
}

pub(crate) fn column(object: &Object) -> Result<Column> {
    Ok(if object.is_instance_of::<PyString>() {
        Column::Name(object.extract()?)
    } else if object.is_instance_of::<PyTuple>() {
        Column::Conditions(object.extract()?)
    } else if object.is_instance_of::<PyFloat>() {
        Column::Constant(object.extract()?)
    } else if object.hasattr("nside")? {
        Column::Map(sky_map(object)?)
    } else {
        Column::Array(object.extract::<Floats>()?.0)
    })
}

pub(crate) fn columns(objects: &Object) -> Result<Vec<Column>> {
    objects.try_iter()?.map(|object| column(&object?)).collect()
}

fn optional_column(object: &Object, name: &str) -> Result<Option<Column>> {
    get::<Option<Object>>(object, name)?.as_ref().map(column).transpose()
}

pub(crate) fn catalog(object: &Object) -> Result<Catalog> {
    let catalog = match get::<Option<Bound<CatalogFile>>>(object, "_file")? {
        Some(file) => Catalog::from_table(file.get().0.clone()),
        None => Catalog::new(get::<Floats>(object, "lon")?.0, get::<Floats>(object, "lat")?.0)?,
    };
    Ok(with(catalog, frame(object)?, Catalog::frame).drop_missing(get(object, "drop_missing")?))
}

fn sample(object: &Object) -> Result<Sample> {
    let sample = Sample::new(&catalog(&object.getattr("catalog")?)?);
    let sample = with(sample, optional_column(object, "weights")?, Sample::weights);
    Ok(with(sample, optional_column(object, "select")?, Sample::select))
}

pub(crate) fn field(object: &Object) -> Result<Field> {
    let values = columns(&object.getattr("values")?)?;
    let sources = || sample(&object.getattr("sources")?);
    let (mask, alms) = (object.getattr("mask")?, get::<Vec<Object>>(object, "alms")?);
    let completeness = || -> Result<Completeness> {
        Ok(if mask.hasattr("nside")? { sky_map(&mask)?.into() } else { sample(&mask)?.into() })
    };
    let mut field = match get::<String>(object, "kind")?.as_str() {
        "sampled" => Field::sampled(sources()?, values),
        "clustering" => Field::clustering(sources()?, completeness()?),
        "momentum" => Field::momentum(sources()?, values, completeness()?),
        _ if alms.is_empty() => Field::map(values, sky_map(&mask)?),
        _ => {
            Field::from_alms(alms.iter().map(sky_alm).collect::<Result<Vec<_>>>()?, sky_map(&mask)?)
        }
    };
    field = field.drop_missing(get(object, "drop_missing")?);
    for (name, value) in get::<Vec<(String, f64)>>(object, "constants")? {
        field = field.constant(name, value);
    }
    for template in get::<Vec<Object>>(object, "templates")? {
        field = field.template(columns(&template)?);
    }
    let by_ell = |name| get::<Option<Floats>>(object, name).map(|values| Some(values?.to_vec()));
    field = with(field, get(object, "spin")?, Field::spin);
    field = with(field, optional_column(object, "noise_variance")?, Field::noise_variance);
    field = with(field, get(object, "lmax_deproj")?, Field::lmax_deproj);
    field = with(field, by_ell("beam")?, Field::beam);
    field = with(field, by_ell("pixel_window")?, Field::pixel_window);
    field = with(field, by_ell("transfer")?, Field::transfer);
    field = with(field, by_ell("noise_spectrum")?, Field::noise_spectrum);
    field = with(field, get(object, "beam_fwhm")?, Field::beam_fwhm);
    if let Some(nside) = get::<Option<usize>>(object, "window_nside")? {
        field = field.healpix_window((nside > 0).then_some(nside));
    }
    if let Some(index) = get(object, "part")? {
        field = field.part(&split(&object.getattr("split")?)?, index)?;
    }
    field = with(field, get(object, "iterations")?, Field::iterations);
    field = with(field, get::<Option<String>>(object, "quantity")?, Field::quantity);
    field = with(field, get(object, "bias")?, Field::bias);
    field = with(field, get(object, "calibration_error")?, Field::calibration_error);
    let redshifts: Option<[Floats; 2]> = get(object, "redshifts")?;
    field = with(field, redshifts, |field, [z, nz]| field.redshifts(z.to_vec(), nz.to_vec()));
    Ok(field.subtract_mean(get(object, "subtract_mean")?))
}

fn auto(object: &Object) -> Result<Auto> {
    let mut auto = Auto::default();
    auto.tolerance = get(object, "tolerance")?;
    auto.budget = get(object, "budget")?;
    auto.seed = get(object, "seed")?;
    auto.memory = get(object, "memory")?;
    Ok(auto)
}

/// From a name, a `catell.Auto`, a `catell.Exact` or a `catell.Jackknife`.
pub(crate) fn method(object: &Object) -> Result<Method> {
    let mut exact = Exact::default();
    if let Ok(name) = object.extract::<String>() {
        let methods = [
            ("auto", Method::default()),
            ("nka", Method::NarrowKernel),
            ("exact", Method::Exact(exact)),
            ("jackknife", Method::Jackknife(Jackknife::default())),
            ("none", Method::None),
        ];
        return choose("covariance", &name, &methods);
    }
    if object.hasattr("budget")? {
        return Ok(Method::Auto(auto(object)?));
    }
    if object.hasattr("regions")? {
        let mut jackknife = Jackknife::default();
        // Labels go to the analysis.
        jackknife.regions =
            object.getattr("regions")?.cast::<PyInt>().ok().map(|own| own.extract()).transpose()?;
        jackknife.analytic = auto(&object.getattr("analytic")?)?;
        return Ok(Method::Jackknife(jackknife));
    }
    let solvers = [("auto", Solver::Auto), ("dense", Solver::Dense), ("probe", Solver::Probe)];
    exact.solver = choose("solver", &get::<String>(object, "solver")?, &solvers)?;
    exact.tolerance = get(object, "tolerance")?;
    exact.max_probes = get(object, "max_probes")?;
    exact.seed = get(object, "seed")?;
    exact.memory = get(object, "memory")?;
    exact.signal_lmax = get(object, "signal_lmax")?;
    Ok(Method::Exact(exact))
}
