//! Harmonic coefficients in HEALPix's FITS layout: a table of index = ℓ² + ℓ + m + 1, real and imag.

use std::path::Path;

use catell::sht::{Alm, Complex64, MAX_LMAX};
use catell::{Frame, SkyAlm};

use crate::error::{Result, bad, in_file};
use crate::formats::sentinels::{Sentinels, numbers};
use crate::formats::{self, Format, Source};
use crate::{TableOptions, meaning, names};

const COLUMNS: [&str; 3] = ["index", "real", "imag"];

/// The table, if it has just the columns of coefficients.
fn open(path: &Path, hdu: Option<&str>) -> Result<Option<Box<dyn Source>>> {
    if formats::sniff(path)? != Format::Fits {
        return Ok(None);
    }
    let options = TableOptions { hdu: hdu.map(Into::into), ..TableOptions::default() };
    let source = formats::open(path, &options, None)?;
    let all = source.names();
    let fits = all.len() == 3
        && all.iter().zip(COLUMNS).all(|(own, name)| names::fold(own).starts_with(name));
    Ok(fits.then_some(source))
}

/// Whether a file holds a_ℓm, and not a map.
#[doc(hidden)]
pub fn holds_alm(path: &Path, hdu: Option<&str>) -> bool {
    matches!(open(path, hdu), Ok(Some(_)))
}

/// Hands `take` the ℓ, m and value of each row.
fn for_each(
    source: &dyn Source,
    take: &mut dyn FnMut(usize, usize, Complex64) -> Result<()>,
) -> Result<()> {
    let picks =
        source.names().into_iter().map(|name| source.find(name)).collect::<Result<Vec<_>>>()?;
    let (mut row, sentinels) = (0, Sentinels::default());
    source.for_each(&picks, &mut |batch| {
        let column = |i: usize| match numbers(&batch.cells[i], &sentinels) {
            Ok(own) if own.values.len() == batch.rows => Ok(own),
            _ => Err(bad!("its column {} must have one number in each row", COLUMNS[i])),
        };
        let (index, real, imag) = (column(0)?, column(1)?, column(2)?);
        for (i, &index) in index.values.iter().enumerate() {
            row += 1;
            let ell = (index as usize).saturating_sub(1).isqrt();
            let m = (index as usize).checked_sub(ell * ell + ell + 1);
            let Some(m) = m.filter(|_| index.fract() == 0.0 && ell <= MAX_LMAX) else {
                return Err(bad!("row {row}: the index {index} is not ℓ² + ℓ + m + 1 for any 0 ≤ m ≤ ℓ ≤ {MAX_LMAX}"));
            };
            take(ell, m, Complex64::new(real.values[i], imag.values[i]))?;
        }
        Ok(())
    })
}

/// Reads the a_ℓm in one HDU, by default the first table, as healpy writes them. `frame` is for a file
/// that declares none. They must fit in `memory` bytes.
pub fn read_alm(
    path: impl AsRef<Path>,
    hdu: Option<&str>,
    frame: Option<Frame>,
    memory: Option<u64>,
) -> Result<SkyAlm> {
    let path = path.as_ref();
    in_file(path, || {
        let source = open(path, hdu)?.ok_or_else(|| {
            bad!("a file of a_ℓm is a FITS table of the columns index, real and imag")
        })?;
        let declared = meaning::frame(source.header(), Some(Frame::Equatorial));
        let frame = match (declared.or_else(|error| frame.map(|_| None).ok_or(error))?, frame) {
            (Some(file), Some(given)) if file != given => {
                return Err(bad!("`frame` is {given:?}, but the file has {file:?}"));
            }
            (file, given) => file.or(given),
        };
        let (mut lmax, rows) = (0, source.rows().count as usize);
        for_each(&*source, &mut |ell, _, _| {
            lmax = lmax.max(ell);
            Ok(())
        })?;
        // A monopole and a dipole may be left out. Without other modes, the sky is not isotropic.
        if rows + 3 < Alm::count(lmax) || rows == 0 {
            return Err(bad!(
                "it has {rows} of the {} coefficients up to ℓ = {lmax}; write all of them, with mmax = lmax",
                Alm::count(lmax)
            ));
        }
        if let Some(limit) = memory.filter(|&limit| 17 * Alm::count(lmax) as u64 > limit) {
            return Err(bad!(
                "a_ℓm up to ℓ = {lmax} are past the memory limit of {:.2} GB; cut them",
                limit as f64 / 1e9
            ));
        }
        let (mut alm, mut is_listed) = (Alm::zeros(lmax), vec![false; Alm::count(lmax)]);
        for_each(&*source, &mut |ell, m, value| {
            match is_listed.get_mut(ell * (ell + 1) / 2 + m) {
                Some(seen @ false) => *seen = true,
                _ => return Err(bad!("it lists ℓ = {ell}, m = {m} twice")),
            }
            alm.order_mut(m)[ell - m] = value;
            Ok(())
        })?;
        if let Some(place) = (3..is_listed.len()).find(|&place| !is_listed[place]) {
            let ell = ((8 * place + 1).isqrt() - 1) / 2;
            let m = place - ell * (ell + 1) / 2;
            return Err(bad!("it lacks ℓ = {ell}, m = {m}; write all coefficients from ℓ = 2 on"));
        }
        let alm =
            SkyAlm::new(alm).map_err(|error| bad!("{error}"))?.named(path.display().to_string());
        Ok(frame.into_iter().fold(alm, SkyAlm::frame))
    })
}
