//! `catell validate`.

use std::path::{Path, PathBuf};

use catell::{Catalog, Context, Exact, Method, Progress, Result, Size, SkyMap, Validation};
use catell_frontend::{ARCHIVE, validation_table, write_validation};
use catell_io::{CatalogFile, DirectoryCache, available_memory, read_sky_maps, read_spectra};
use clap::Args;

use crate::console::Console;

#[derive(Args)]
pub(crate) struct Validate {
    /// Name the cases, and stop
    #[arg(long)]
    list: bool,
    /// A case, or the start of several names, like table1 or chime. May be repeated [default: all]
    #[arg(long, value_name = "NAME")]
    case: Vec<String>,
    /// The number of simulations. Those of an earlier run are kept [default: as --list says]
    #[arg(long, value_name = "N")]
    sims: Option<usize>,
    /// The seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The directory for the results
    #[arg(long, value_name = "DIR", default_value = "catell-validation")]
    out: PathBuf,
    /// The size of the mock surveys: quick, standard or full (the paper's)
    #[arg(long, default_value = "standard")]
    size: Size,
    /// Use the exact covariance in every case
    #[arg(long)]
    exact: bool,
    /// A HEALPix completeness map for Table I, such as Quaia's selection function
    #[arg(long, value_name = "MAP")]
    selection: Option<PathBuf>,
    /// A HEALPix map of the density of sources in the shear cases
    #[arg(long, value_name = "MAP")]
    shear_footprint: Option<PathBuf>,
    /// A HEALPix completeness map for the LRG cases
    #[arg(long, value_name = "MAP")]
    galaxy_footprint: Option<PathBuf>,
    /// A catalogue with the positions of the CHIME-like bursts
    #[arg(long, value_name = "FILE")]
    chime: Option<PathBuf>,
    /// A catalogue with the positions of the DSA-like bursts
    #[arg(long, value_name = "FILE")]
    dsa: Option<PathBuf>,
    /// A table of ℓ and the bursts' C_ℓ
    #[arg(long, value_name = "FILE")]
    dispersion: Option<PathBuf>,
}

fn map(path: &Path) -> Result<SkyMap> {
    Ok(read_sky_maps(path, &Default::default(), None, available_memory())?.1.remove(0))
}

fn positions(path: &Path) -> Result<Catalog> {
    let Some(found) = catell_io::inspect(path, &Default::default())?.position else {
        refuse!("{} has no columns that look like positions: name them ra and dec", path.display())
    };
    let file =
        CatalogFile::open(&[path], &found.lon, &found.lat, Some(found.unit), &Default::default())?;
    Ok(Catalog::from_table(file))
}

fn spectrum(path: &Path) -> Result<Vec<f64>> {
    match <[_; 1]>::try_from(read_spectra(path, &Default::default())?.values) {
        Ok([spectrum]) => Ok(spectrum),
        Err(all) => {
            refuse!("{} has {} spectra: give a table of ℓ and one C_ℓ", path.display(), all.len())
        }
    }
}

impl Validate {
    fn validation(&self) -> Result<Validation> {
        let mut validation = Validation::default();
        (validation.sims, validation.seed, validation.size) = (self.sims, self.seed, self.size);
        validation.method = self.exact.then(|| Method::Exact(Exact::default()));
        validation.selection = self.selection.as_deref().map(map).transpose()?;
        validation.shear_footprint = self.shear_footprint.as_deref().map(map).transpose()?;
        validation.galaxy_footprint = self.galaxy_footprint.as_deref().map(map).transpose()?;
        validation.chime = self.chime.as_deref().map(positions).transpose()?;
        validation.dsa = self.dsa.as_deref().map(positions).transpose()?;
        validation.dispersion = self.dispersion.as_deref().map(spectrum).transpose()?;
        Ok(validation)
    }

    /// Writes the files, and returns the table; or only lists the cases.
    pub fn run(&self, console: &Console, context: Context) -> Result<String> {
        let cases = Validation::find(&self.case)?;
        if self.list {
            let line = |case: &catell::Case| {
                format!("{:20} {:5} sims  {}\n", case.name, case.sims, case.about)
            };
            return Ok(cases.iter().map(line).collect());
        }
        let (validation, archive) =
            (self.validation()?, DirectoryCache::open(self.out.join(ARCHIVE))?);
        let outcomes = validation.run(&cases, &context, Some(&archive))?;
        console.stage("writing", None);
        write_validation(&outcomes, &self.out)?;
        console.inform(&format!("wrote {}", self.out.join("validation.html").display()));
        console.finish();
        Ok(validation_table(&outcomes))
    }
}
