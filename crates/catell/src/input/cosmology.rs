//! A cosmology, as the tables that a code like pyccl gives. Distances are comoving, in Mpc.

use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayD, Axis, Dimension};

use super::field::Field;
use super::setup::Setup;
use crate::base::error::{Result, refuse};
use crate::base::interpolation::FEWEST_KNOTS;

/// What a field measures, where a cosmology can predict that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Probe {
    Shear,
    Density,
    CmbLensing,
}

impl Probe {
    const ALL: [Self; 3] = [Self::Shear, Self::Density, Self::CmbLensing];

    pub fn of(field: &Field) -> Option<Self> {
        Self::ALL.into_iter().find(|probe| field.quantity.as_deref() == Some(probe.quantity()))
    }

    fn quantity(self) -> &'static str {
        match self {
            Self::Shear => "galaxy_shear",
            Self::Density => "galaxy_density",
            Self::CmbLensing => "cmb_convergence",
        }
    }

    fn spin(self) -> usize {
        if self == Self::Shear { 2 } else { 0 }
    }

    /// The quantities, for messages.
    pub fn listed() -> String {
        Self::ALL.map(Self::quantity).join(", ")
    }
}

/// A field whose spectra a [`Cosmology`] predicts, and which therefore needs a kernel.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Tracer {
    /// The name of the field.
    pub name: String,
    /// `galaxy_shear`, `galaxy_density` or `cmb_convergence`.
    pub quantity: &'static str,
    /// z and n(z). CMB lensing has none.
    pub redshifts: Option<[Vec<f64>; 2]>,
}

impl Tracer {
    fn new(name: &str, field: &Field, probe: Probe) -> Result<Self> {
        let (quantity, spin) = (probe.quantity(), field.true_spin());
        if spin != probe.spin() {
            refuse!(
                "field {name} has spin {spin}, but a {quantity} has spin {}: correct its `quantity`",
                probe.spin()
            );
        }
        if probe == Probe::Density && field.bias.is_none() {
            refuse!("the cosmology needs the `bias` of field {name}: give it");
        }
        let redshifts = match &field.redshifts {
            _ if probe == Probe::CmbLensing => None,
            Some(redshifts) => Some(checked_redshifts(name, redshifts)?),
            None => refuse!(
                "the cosmology needs the n(z) of field {name}: give its `nz` (in code, `redshifts`)"
            ),
        };
        Ok(Self { name: name.into(), quantity, redshifts })
    }

    /// Those of an analysis, of which there is at least one.
    pub(crate) fn all(setup: &Setup) -> Result<Vec<Self>> {
        let tracer =
            |(name, field): &(String, Field)| Some(Self::new(name, field, Probe::of(field)?));
        let all: Vec<Self> = setup.fields.iter().filter_map(tracer).collect::<Result<_>>()?;
        if all.is_empty() {
            refuse!(
                "the cosmology predicts none of the fields: set a `quantity` to one of {}",
                Probe::listed()
            );
        }
        Ok(all)
    }
}

/// pyccl's splines take no fewer.
const FEWEST_REDSHIFTS: usize = 5;

fn checked_redshifts(name: &str, redshifts @ [z, nz]: &[Vec<f64>; 2]) -> Result<[Vec<f64>; 2]> {
    if z.len() < FEWEST_REDSHIFTS || z.len() != nz.len() || !rises(z) || z[0] < 0.0 {
        refuse!(
            "the n(z) of field {name} needs {FEWEST_REDSHIFTS} or more redshifts that rise from 0 or above, and a value for each"
        );
    }
    let total: f64 = nz.iter().sum();
    if !(total.is_finite() && total > 0.0) {
        refuse!("the n(z) of field {name} sums to {total}, but must be above 0");
    }
    Ok(redshifts.clone())
}

fn rises(values: &[f64]) -> bool {
    values.is_sorted_by(|a, b| a < b) && values.iter().all(|value| value.is_finite())
}

fn check_axis(what: &str, values: &[f64]) -> Result<()> {
    if values.len() < FEWEST_KNOTS || !rises(values) || values[0] < 0.0 {
        refuse!("{what} must be {FEWEST_KNOTS} or more finite numbers that rise from 0 or above");
    }
    Ok(())
}

/// A statistic of matter along the light cone: `[χ, k]`, or `[χ, k, k′]`. It is taken as zero
/// outside the table.
#[derive(Debug, Clone)]
pub struct MatterTable {
    chi: Vec<f64>,
    k: Vec<f64>,
    values: ArrayD<f64>,
}

impl MatterTable {
    /// At rising distances χ, and rising wavenumbers k in 1/Mpc.
    pub fn new<D: Dimension>(chi: Vec<f64>, k: Vec<f64>, values: ndarray::Array<f64, D>) -> Self {
        Self { chi, k, values: values.into_dyn() }
    }

    fn checked<D: Dimension>(self, what: &str) -> Result<Grid<ndarray::Array<f64, D>>> {
        let Self { chi, k, values } = self;
        check_axis(&format!("the distances of {what}"), &chi)?;
        check_axis(&format!("the wavenumbers of {what}"), &k)?;
        let mut shape = vec![k.len(); D::NDIM.unwrap_or(2)];
        shape[0] = chi.len();
        if values.shape() != shape || k[0] == 0.0 {
            refuse!("{what} has shape {:?}, but needs {shape:?}, with k above 0", values.shape());
        }
        if let Some(value) = values.iter().find(|value| !(value.is_finite() && **value > 0.0)) {
            refuse!("{what} holds {value}, but must be finite and above 0");
        }
        let values = values.into_dimensionality().expect("its shape was checked");
        Ok(Grid { chi, ln_k: k.iter().map(|k| k.ln()).collect(), values })
    }

    fn logarithm(self, what: &str) -> Result<LogTable> {
        let table: LogTable = self.checked(what)?;
        Ok(Grid { values: table.values.ln(), ..table })
    }
}

/// A table that was checked.
#[derive(Debug)]
pub(crate) struct Grid<T> {
    pub chi: Vec<f64>,
    pub ln_k: Vec<f64>,
    pub values: T,
}

/// The logarithm of a function of χ and k.
pub(crate) type LogTable = Grid<Array2<f64>>;

#[derive(Debug)]
pub(crate) struct SuperSample {
    pub linear_power: LogTable,
    pub response: LogTable,
    pub halo_power: LogTable,
}

/// T(k, k′) = d(k) d(k′) ρ(k, k′), in which form it stays positive when it is interpolated.
#[derive(Debug)]
pub(crate) struct Trispectrum {
    pub diagonal: LogTable,
    pub correlations: Array3<f64>,
}

/// The tables that give the theory of each [`Tracer`] pair, and terms of their covariance, in
/// Limber's approximation. See [`Theory::with_cosmology`](crate::Theory::with_cosmology).
///
/// ```
/// use catell::{Cosmology, MatterTable, Theory, ndarray::Array2};
///
/// let (chi, k) = (vec![0.0, 1e3, 2e3, 3e3], vec![1e-4, 1e-2, 1.0, 1e2]);
/// let power = Array2::from_shape_fn((4, 4), |(_, j)| 100.0 / k[j]);
/// let cosmology = Cosmology::new(MatterTable::new(chi, k, power))?
///     .kernel("galaxies", vec![1000.0, 1200.0, 1400.0, 1500.0], vec![0.002; 4])?;
/// let theory = Theory::default().with_cosmology(cosmology);
/// # Ok::<(), catell::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Cosmology {
    pub(crate) power: Arc<LogTable>,
    pub(crate) kernels: Vec<(String, Arc<[Vec<f64>; 2]>)>,
    pub(crate) super_sample: Option<Arc<SuperSample>>,
    pub(crate) connected: Option<Arc<Trispectrum>>,
}

impl Cosmology {
    /// From the non-linear power spectrum of matter.
    pub fn new(power: MatterTable) -> Result<Self> {
        let power = power.logarithm("the power spectrum of matter")?.into();
        Ok(Self { power, kernels: Vec::new(), super_sample: None, connected: None })
    }

    /// Adds the radial kernel W(χ) of a field, in 1/Mpc and without its bias. It is zero beyond its
    /// ends. A density has W = n(z) dz/dχ, and shear the kernel of its convergence.
    pub fn kernel(mut self, field: &str, chi: Vec<f64>, kernel: Vec<f64>) -> Result<Self> {
        check_axis(&format!("the distances of the kernel of field {field}"), &chi)?;
        if kernel.len() != chi.len() || kernel.iter().any(|value| !value.is_finite()) {
            refuse!("the kernel of field {field} needs a finite value at each distance");
        }
        self.kernels.retain(|known| known.0 != field);
        self.kernels.push((field.into(), Arc::new([chi, kernel])));
        Ok(self)
    }

    /// Adds the term `ssc`. `response` is ∂P/∂δ of matter. A density of bias b loses b times
    /// `halo_power` of it, since its mean is taken from the survey.
    pub fn super_sample(
        mut self,
        linear_power: MatterTable,
        response: MatterTable,
        halo_power: MatterTable,
    ) -> Result<Self> {
        self.super_sample = Some(Arc::new(SuperSample {
            linear_power: linear_power.logarithm("the linear power spectrum")?,
            response: response.logarithm("the response of the power spectrum")?,
            halo_power: halo_power.logarithm("the halo model's power spectrum")?,
        }));
        Ok(self)
    }

    /// Adds the term `connected`, from the trispectrum T(k, k′) of matter.
    pub fn connected(mut self, trispectrum: MatterTable) -> Result<Self> {
        let Grid { chi, ln_k, values }: Grid<Array3<f64>> =
            trispectrum.checked("the trispectrum")?;
        let roots =
            Array2::from_shape_fn((chi.len(), ln_k.len()), |(n, i)| values[[n, i, i]].sqrt());
        let correlations =
            values / roots.view().insert_axis(Axis(1)) / roots.view().insert_axis(Axis(2));
        let diagonal = Grid { chi, ln_k, values: roots.ln() };
        self.connected = Some(Arc::new(Trispectrum { diagonal, correlations }));
        Ok(self)
    }

    /// The names of the terms that it adds to a covariance.
    pub(crate) fn terms(&self) -> Vec<&'static str> {
        let all = [("ssc", self.super_sample.is_some()), ("connected", self.connected.is_some())];
        all.into_iter().filter(|term| term.1).map(|term| term.0).collect()
    }
}
