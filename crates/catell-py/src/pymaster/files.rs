//! Workspaces in FITS files: pymaster's layout for spectra, and our own for covariances.

use std::f64::consts::PI;
use std::io;
use std::path::Path;

use catell::ndarray::{Array1, Array2, Array4};
use catell::pymaster::{BandMember, Bands, CovarianceWorkspace, Layout, Normalisation, Workspace};
use catell_io::Outputs;
use catell_io::units::{Data, Reader, Writer};

use crate::error::{Error, Result};

const MATRIX: &str = "WSP_PRIMARY";
const LEGS: &str = "CWSP_SPECTRA";
/// The version of the layout of covariance workspaces.
const LEGS_VERSION: usize = 1;
const SPINS: [&str; 4] = ["SPIN_A1", "SPIN_A2", "SPIN_B1", "SPIN_B2"];

/// From columns of band, ℓ, weight and f_ℓ.
pub(super) fn bands(columns: [&[f64]; 4], lmax: usize) -> catell::Result<Bands> {
    if columns.iter().any(|column| column.len() != columns[0].len()) {
        return Err(catell::Error::Input("bpws, ells, weights and f_ell differ in length".into()));
    }
    Bands::new((0..columns[0].len()).map(|i| columns.map(|column| column[i])), lmax)
}

fn write(path: &Path, units: impl FnOnce(&mut Writer) -> io::Result<()>) -> Result<()> {
    let mut outputs = Outputs::new();
    outputs.stage(path, |out| units(&mut Writer::new(out)))?;
    Ok(outputs.commit()?)
}

fn in_file(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::input(format!("{}: {problem}", path.display()))
}

/// The file holds the masks' spectrum times this.
fn mask_factor(ell: usize) -> f64 {
    (2 * ell + 1) as f64 / (4.0 * PI)
}

pub(super) fn write_workspace(path: &Path, workspace: &Workspace) -> Result<()> {
    let Layout { bands, pairs, beams, masks, normalisation } = workspace.layout();
    let (matrix, (lu, order)) = (workspace.matrix()?, workspace.factors());
    let keys = [
        ("LMAX", bands.lmax()),
        ("LMAX_FIELDS", beams.len() - 1),
        ("LMAX_MASK", masks.len().saturating_sub(1)),
        ("IS_TEB", usize::from(*pairs == 7)),
        ("NCLS", *pairs),
        ("NORM_TYPE", usize::from(*normalisation != Normalisation::Master)),
    ];
    let masks = masks.indexed_iter().map(|(ell, c)| c * mask_factor(ell)).collect();
    let members = bands.members();
    let integers = |of: fn(&BandMember) -> usize| {
        Data::Integers(members.iter().map(|m| of(m) as i64).collect())
    };
    let floats = |of: fn(&BandMember) -> f64| Data::Floats(members.iter().map(of).collect());
    write(path, |file| {
        file.image(MATRIX, &keys, matrix.shape(), matrix.iter().copied())?;
        for (name, values) in [("BEAMS", beams.to_vec()), ("PCL_MASKS", masks)] {
            let ells = Data::Integers((0..values.len() as i64).collect());
            file.table(name, &[], &[("L", ells), (name, Data::Floats(values.into()))])?;
        }
        let columns = [
            ("BAND", integers(|member| member.band)),
            ("ELLS", integers(|member| member.ell)),
            ("WEIGHTS", floats(|member| member.weight)),
            ("F_ELL", floats(|member| member.factor)),
        ];
        file.table(
            "BANDPOWERS",
            &[("N_BANDS", bands.count()), ("ELL_MAX", bands.lmax())],
            &columns,
        )?;
        file.image("MCM_BINNED", &[], lu.shape(), lu.iter().copied())?;
        file.image("MCM_PERM", &[], &[order.len()], order.iter().map(|&row| row as f64))
    })
}

/// The columns of band, ℓ, weight and f_ℓ. Older files have a table for each band.
fn band_columns(file: &Reader) -> Result<[Vec<f64>; 4]> {
    let mut columns: [Vec<f64>; 4] = Default::default();
    if !file.has("BINS_SUMMARY") {
        for (index, column) in columns.iter_mut().enumerate() {
            *column = file.column("BANDPOWERS", index)?;
        }
        return Ok(columns);
    }
    for band in 0..file.key("BINS_SUMMARY", "N_BANDS", None)? {
        for index in 0..3 {
            columns[index + 1].extend(file.column(&format!("BINS_BAND_{}", band + 1), index)?);
        }
        let length = columns[1].len();
        columns[0].resize(length, band as f64);
    }
    Ok(columns)
}

pub(super) fn read_workspace(path: &Path, unbinned: bool) -> Result<Workspace> {
    let file = Reader::open(path)?;
    let square = |name: &str| -> Result<Array2<f64>> {
        let values = file.column(name, 0)?;
        let size = values.len().isqrt();
        Array2::from_shape_vec((size, size), values)
            .map_err(|_| in_file(path, format!("{name} is not square")))
    };
    let (lmax, pairs) = (file.key(MATRIX, "LMAX", None)?, file.key(MATRIX, "NCLS", None)?);
    if ![1, 2, 4, 7].contains(&pairs) {
        return Err(in_file(path, format!("NCLS is {pairs}, but must be 1, 2, 4 or 7")));
    }
    let (columns, lu) = (band_columns(&file)?, square("MCM_BINNED")?);
    let masks = Array1::from(file.column("PCL_MASKS", 1)?);
    let layout = Layout {
        bands: bands(columns.each_ref().map(Vec::as_slice), lmax)
            .map_err(|error| in_file(path, error))?,
        pairs,
        beams: file.column("BEAMS", 1)?.into(),
        masks: masks.indexed_iter().map(|(ell, c)| c / mask_factor(ell)).collect(),
        normalisation: match (file.key(MATRIX, "NORM_TYPE", Some(0))?, lu.first()) {
            (1, Some(&factor)) => Normalisation::Fkp(factor),
            _ => Normalisation::Master,
        },
    };
    let order = file.column("MCM_PERM", 0)?.into_iter().map(|row| row as usize).collect();
    let matrix = unbinned.then(|| square(MATRIX)).transpose()?;
    Workspace::from_factors(layout, (lu, order), matrix).map_err(|error| in_file(path, error))
}

pub(super) fn write_covariance(
    path: &Path,
    workspace: &CovarianceWorkspace,
    all_spins: bool,
) -> Result<()> {
    let mut keys = vec![
        ("VERSION", LEGS_VERSION),
        ("LMAX", workspace.lmax()),
        ("ALL_SPINS", all_spins.into()),
    ];
    keys.extend(SPINS.into_iter().zip(workspace.spins()));
    let spectra = workspace.spectra();
    write(path, |file| file.image(LEGS, &keys, spectra.shape(), spectra.iter().copied()))
}

pub(super) fn read_covariance(path: &Path) -> Result<(CovarianceWorkspace, bool)> {
    let file = Reader::open(path)?;
    if file.has("CWSP_PRIMARY") {
        return Err(in_file(
            path,
            "this is pymaster's covariance workspace, which holds matrices where catell needs the spectra of the masks: make it again from the fields",
        ));
    }
    let key = |key| file.key(LEGS, key, None);
    let version = key("VERSION")?;
    if version != LEGS_VERSION {
        return Err(in_file(
            path,
            format!(
                "it has format {version}, but this release reads format {LEGS_VERSION}: upgrade catell"
            ),
        ));
    }
    let ([a, b, c, d], values) = (SPINS.map(key), file.column(LEGS, 0)?);
    let spectra = Array4::from_shape_vec((2, 2, 2, values.len() / 8), values)
        .map_err(|error| in_file(path, error))?;
    let workspace = CovarianceWorkspace::from_spectra(key("LMAX")?, [a?, b?, c?, d?], spectra);
    Ok((workspace.map_err(|error| in_file(path, error))?, key("ALL_SPINS")? != 0))
}
