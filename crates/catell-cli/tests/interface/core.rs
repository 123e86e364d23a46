//! `catell`.

use std::fmt::{Debug, Display};
use std::ops::{Deref, Range};
use std::str::FromStr;

use catell::ndarray::{Array1, Array2, Array3, Array6, ArrayView2, ArrayView3, ArrayView6};
use catell::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Auto, Complete, Minimal, any};

aliases! {
    Chunks<'static> = Box<dyn Iterator<Item = Result<Chunk>> + Send + 'static>;
    Result<u8> = std::result::Result<u8, Error>;
}

fields! {
    Case { name: String, about: String, paper: String, sims: usize }
    Check {
        name: String, ell: Vec<f64>, variance: Compared, neighbours: Compared, mean: Compared,
        leak: f64, chi2: Vec<f64>, sample_chi2: Vec<f64>, dof: usize, faults: Vec<String>,
    }
    Compared { analytic: Vec<f64>, sample: Vec<f64>, error: Vec<f64> }
    Covariance { method: String, lowest_eigenvalue: f64, error: Option<f64> }
    DataPoint { spectrum: usize, components: [usize; 2], bin: usize, value: f64 }
    Exact {
        solver: Solver, tolerance: f64, max_probes: usize, seed: u64, memory: u64,
        signal_lmax: Option<usize>,
    }
    FieldSummary {
        name: String, kind: Kind, spin: usize, count: u64, has_data: bool, footprint: Vec<f64>,
        template_amplitudes: Vec<f64>, beam: Vec<f64>, quantity: Option<String>,
        redshifts: Option<[Vec<f64>; 2]>,
    }
    Outcome {
        case: Case, sizes: String, method: String, check: Check, block: Option<Compared>,
        amplitude: Option<Compared>, misses: Vec<String>,
    }
    PairSpectrum {
        fields: [usize; 2], bins: Range<usize>, bandpowers: Array3<f64>, windows: Array6<f64>,
        theory: Option<Array3<f64>>, deprojection_bias: Array3<f64>, coupled: Array3<f64>,
        condition_number: f64,
    }
    Plan {
        lmax: usize, mask_lmax: usize, reads: Vec<PlannedRead>, spectra: usize, legs: usize,
        blocks: usize, memory: [u64; 2], seconds: f64,
    }
    PlannedRead { source: String, rows: u64, transforms: Vec<PlannedTransform> }
    PlannedTransform { quantity: String, spin: usize, lmax: usize }
    Results {
        bins: Bins, fields: Vec<FieldSummary>, spectra: Vec<PairSpectrum>,
        joint: Option<Covariance>, mask_lmax: usize, epsilon: f64, d_ell: bool,
        warnings: Vec<String>, notes: Vec<String>,
    }
    Simulated { results: Results, bandpowers: Array2<f64>, theory: Array1<f64>, leak: Array1<f64> }
    Simulations { count: usize, seed: u64, density: Density, signal_lmax: Option<usize> }
    Validation {
        sims: Option<usize>, seed: u64, size: Size, method: Option<Method>,
        selection: Option<SkyMap>, shear_footprint: Option<SkyMap>,
        galaxy_footprint: Option<SkyMap>, chime: Option<Catalog>, dsa: Option<Catalog>,
        dispersion: Option<Vec<f64>>,
    }
}

literals! {
    Chunk { file: String, first_row: u64, columns: Vec<Vec<f64>> }
}

variants! {
    Column { Name(String), Conditions(Vec<String>), Array(Array), Map(SkyMap), Constant(f64) }
    Completeness { Randoms(Sample), Map(SkyMap) }
    Density { Lognormal, Gaussian }
    Error { Input(String), Other(String) }
    Frame { Equatorial, Galactic, Ecliptic }
    Kind { Sampled, Clustering, Momentum, Map }
    Method { None, NarrowKernel, Exact(Exact) }
    Size { Quick, Standard, Full }
    Solver { Auto, Dense, Probe }
}

all_variants! {
    Request { Longitude, Latitude, Number(String), Selection(Vec<String>) }
}

implements! {
    Analysis: Debug, Clone, Send, Sync, Unpin;
    Array: Clone, Deref<Target = [f64]>, Debug, From<Vec<f64>>, Send, Sync, Unpin;
    Bins: Debug, Clone, PartialEq, Eq, Serialize, DeserializeOwned, Auto;
    dyn Cache: Sync;
    Case: Debug, Clone, PartialEq, Auto;
    Catalog: Debug, Clone, Send, Sync, Unpin;
    Check: Debug, Clone, PartialEq, Auto;
    Chunk: Debug, Clone, Auto;
    Column:
        Debug, Clone, From<&'static str>, From<String>, From<Array>, From<Vec<f64>>, From<SkyMap>,
        From<f64>, Send, Sync, Unpin;
    Compared: Debug, Clone, Default, PartialEq, Auto;
    Completeness:
        Debug, Clone, From<Sample>, From<&'static Catalog>, From<SkyMap>, Send, Sync, Unpin;
    Context<'static>: Clone, Copy, Default, Send, Sync, Unpin;
    Covariance: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    DataPoint: Debug, Clone, Copy, PartialEq, Auto;
    Density:
        Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, DeserializeOwned,
        FromStr<Err = Error>, Auto;
    Error: Debug, Clone, PartialEq, std::error::Error, Display, From<catell::sht::Error>, Auto;
    Exact: Debug, Clone, Copy, PartialEq, Default, Auto;
    dyn Executor: Sync;
    Field: Debug, Clone, Send, Sync, Unpin;
    FieldSummary: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Frame:
        Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned, FromStr<Err = Error>, Auto;
    Kind: Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned, Auto;
    Method: Debug, Clone, Copy, PartialEq, Default, Auto;
    Outcome: Debug, Clone, PartialEq, Auto;
    Output: Debug, Serialize, DeserializeOwned, Auto;
    Pair: Debug, Clone, Auto;
    PairSpectrum: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Plan: Debug, Clone, PartialEq, Serialize, Display, Auto;
    PlannedRead: Debug, Clone, PartialEq, Serialize, Auto;
    PlannedTransform: Debug, Clone, PartialEq, Serialize, Auto;
    dyn Progress: Sync;
    Request: Debug, Clone, PartialEq, Eq, Serialize, Auto;
    Results: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Sample: Debug, Clone, From<&'static Catalog>, Send, Sync, Unpin;
    Simulated: Debug, Clone, PartialEq, Serialize, DeserializeOwned, Auto;
    Simulations: Debug, Clone, Send, Sync, Unpin;
    Size: Debug, Clone, Copy, PartialEq, Eq, Default, FromStr<Err = Error>, Auto;
    SkyMap: Debug, Clone, Send, Sync, Unpin;
    Solver: Debug, Clone, Copy, PartialEq, Eq, Default, Auto;
    dyn Table: Debug, Send, Sync;
    Task: Debug, Serialize, DeserializeOwned, Auto;
    Theory: Debug, Clone, Default, Auto;
    Validation: Debug, Clone, Default, Send, Sync, Unpin;
}

functions! {
    Analysis::new(
        fields: impl IntoIterator<Item = (impl Into<String>, Field)>, bins: Bins,
    ) -> Result<Analysis>;
    Analysis::pairs(this: Analysis, pairs: impl IntoIterator<Item = Pair>) -> Result<Analysis>;
    Analysis::mask_lmax(this: Analysis, mask_lmax: usize) -> Result<Analysis>;
    Analysis::epsilon(this: Analysis, epsilon: f64) -> Result<Analysis>;
    Analysis::with_values(
        this: &Analysis, field: &str, values: impl IntoIterator<Item: Into<Column>>,
    ) -> Result<Analysis>;
    Analysis::bins(this: &Analysis) -> &Bins;
    Analysis::plan(this: &Analysis, method: Method, theory: &Theory) -> Result<Plan>;
    Analysis::run(this: &Analysis, method: Method, theory: &Theory) -> Result<Results>;
    Analysis::run_in(
        this: &Analysis, context: &Context<'_>, method: Method, theory: &Theory,
    ) -> Result<Results>;
    Analysis::simulate(
        this: &Analysis, method: Method, theory: &Theory, options: &Simulations,
    ) -> Result<Simulated>;
    Analysis::simulate_in(
        this: &Analysis, context: &Context<'_>, method: Method, theory: &Theory,
        options: &Simulations, archive: Option<&dyn Cache>,
    ) -> Result<Simulated>;
    Analysis::execute(this: &Analysis, task: &Task) -> Result<Output>;
    Array::new(owner: impl AsRef<[f64]> + Send + Sync + 'static) -> Array;
    Bins::from_edges(edges: &[usize]) -> Result<Bins>;
    Bins::linear(min: usize, max: usize, width: usize) -> Result<Bins>;
    Bins::log(min: usize, max: usize, count: usize) -> Result<Bins>;
    Bins::edges(this: &Bins) -> &[usize];
    Bins::count(this: &Bins) -> usize;
    Bins::lmax(this: &Bins) -> usize;
    Bins::ell(this: &Bins) -> Vec<f64>;
    Cache::get(this: &dyn Cache, key: u128) -> Option<Vec<u8>>;
    Cache::put(this: &dyn Cache, key: u128, bytes: &[u8]) -> Result<()>;
    Catalog::new(lon: impl Into<Array>, lat: impl Into<Array>) -> Result<Catalog>;
    Catalog::from_table(table: impl Table + 'static) -> Catalog;
    Catalog::frame(this: Catalog, frame: Frame) -> Catalog;
    Catalog::drop_missing(this: Catalog, drop: bool) -> Catalog;
    Check::chi2_per_dof(this: &Check) -> [f64; 2];
    Check::tail(this: &Check) -> f64;
    Check::sample_tail(this: &Check) -> Option<f64>;
    Check::ks(this: &Check) -> Option<f64>;
    Check::chi2_density(this: &Check, chi2: f64) -> f64;
    Check::verdict(this: &Check) -> String;
    Compared::ratios(this: &Compared) -> Vec<f64>;
    Compared::pulls(this: &Compared) -> Vec<f64>;
    Context::progress['a](this: Context<'a>, progress: &'a dyn Progress) -> Context<'a>;
    Context::cache['a](this: Context<'a>, cache: &'a dyn Cache) -> Context<'a>;
    Context::executor['a](this: Context<'a>, executor: &'a dyn Executor) -> Context<'a>;
    Context::memory['a](this: Context<'a>, bytes: u64) -> Context<'a>;
    Context::listener['a](this: &Context<'a>) -> &'a dyn Progress;
    Executor::workers(this: &dyn Executor) -> usize;
    Executor::run(this: &dyn Executor, tasks: Vec<Task>) -> Result<Output>;
    Field::sampled(
        sources: impl Into<Sample>, values: impl IntoIterator<Item: Into<Column>>,
    ) -> Field;
    Field::clustering(sources: impl Into<Sample>, completeness: impl Into<Completeness>) -> Field;
    Field::momentum(
        sources: impl Into<Sample>, values: impl IntoIterator<Item: Into<Column>>,
        completeness: impl Into<Completeness>,
    ) -> Field;
    Field::map(maps: impl IntoIterator<Item: Into<Column>>, mask: SkyMap) -> Field;
    Field::values(this: Field, values: impl IntoIterator<Item: Into<Column>>) -> Field;
    Field::spin(this: Field, spin: usize) -> Field;
    Field::noise_variance(this: Field, variance: impl Into<Column>) -> Field;
    Field::subtract_mean(this: Field, subtract: bool) -> Field;
    Field::template(this: Field, components: impl IntoIterator<Item: Into<Column>>) -> Field;
    Field::lmax_deproj(this: Field, lmax: usize) -> Field;
    Field::beam(this: Field, beam: Vec<f64>) -> Field;
    Field::pixel_window(this: Field, window: Vec<f64>) -> Field;
    Field::iterations(this: Field, iterations: usize) -> Field;
    Field::quantity(this: Field, quantity: impl Into<String>) -> Field;
    Field::redshifts(this: Field, z: Vec<f64>, nz: Vec<f64>) -> Field;
    Kind::name(this: Kind) -> &'static str;
    Outcome::sims(this: &Outcome) -> usize;
    Outcome::worst_pull(this: &Outcome) -> f64;
    Output::to_bytes(this: &Output) -> Vec<u8>;
    Output::from_bytes(bytes: &[u8]) -> Result<Output>;
    Output::merge(this: Output, next: Output) -> Result<Output>;
    Pair::new(first: &str, second: &str) -> Pair;
    Pair::min_ell(this: Pair, min_ell: usize) -> Pair;
    Pair::max_ell(this: Pair, max_ell: usize) -> Pair;
    Progress::stage(this: &dyn Progress, name: &str, total: Option<u64>);
    Progress::advance(this: &dyn Progress, steps: u64);
    Progress::note(this: &dyn Progress, message: &str);
    Progress::warn(this: &dyn Progress, message: &str);
    Results::ell(this: &Results) -> Vec<f64>;
    Results::find(this: &Results, pair: [&str; 2]) -> Result<(usize, bool)>;
    Results::bandpowers['s](this: &'s Results, pair: [&str; 2]) -> Result<ArrayView3<'s, f64>>;
    Results::windows['s](this: &'s Results, pair: [&str; 2]) -> Result<ArrayView6<'s, f64>>;
    Results::covariance(this: &Results, first: [&str; 2], second: [&str; 2]) -> Result<Array6<f64>>;
    Results::data_vector(this: &Results) -> Vec<DataPoint>;
    Results::covariance_of(this: &Results, points: &[DataPoint]) -> Option<Array2<f64>>;
    Results::into_d_ell(this: Results) -> Results;
    Results::to_bytes(this: &Results) -> Vec<u8>;
    Results::from_bytes(bytes: &[u8]) -> Result<Results>;
    Sample::new(catalog: &Catalog) -> Sample;
    Sample::weights(this: Sample, weights: impl Into<Column>) -> Sample;
    Sample::select(this: Sample, select: impl Into<Column>) -> Sample;
    Simulated::covariance(this: &Simulated) -> Array2<f64>;
    Simulated::analytic(this: &Simulated) -> Array2<f64>;
    Simulated::checks(this: &Simulated) -> Vec<Check>;
    Simulated::checks_of(this: &Simulated, covariance: ArrayView2<'_, f64>) -> Result<Vec<Check>>;
    Simulated::to_bytes(this: &Simulated) -> Vec<u8>;
    Simulated::from_bytes(bytes: &[u8]) -> Result<Simulated>;
    Simulated::into_d_ell(this: Simulated) -> Simulated;
    Simulations::new(count: usize) -> Simulations;
    SkyMap::new(values: impl Into<Array>) -> Result<SkyMap>;
    SkyMap::frame(this: SkyMap, frame: Frame) -> SkyMap;
    SkyMap::named(this: SkyMap, name: impl Into<String>) -> SkyMap;
    SkyMap::with_values(this: &SkyMap, values: impl Into<Array>) -> Result<SkyMap>;
    SkyMap::nside(this: &SkyMap) -> usize;
    SkyMap::values(this: &SkyMap) -> &[f64];
    Table::name(this: &dyn Table) -> String;
    Table::label(this: &dyn Table, request: &Request) -> String;
    Table::rows(this: &dyn Table) -> u64;
    Table::fingerprint(this: &dyn Table, by_content: bool) -> Result<u128>;
    Table::read['s](
        this: &'s dyn Table, requests: &[Request], part: usize, parts: usize,
    ) -> Result<Chunks<'s>>;
    Task::to_bytes(this: &Task) -> Vec<u8>;
    Task::from_bytes(bytes: &[u8]) -> Result<Task>;
    Theory::with(this: Theory, fields: [&str; 2], rows: Vec<Vec<f64>>) -> Theory;
    Validation::cases() -> Vec<Case>;
    Validation::find(names: &[impl AsRef<str>]) -> Result<Vec<Case>>;
    Validation::run(
        this: &Validation, cases: &[Case], context: &Context<'_>, archive: Option<&dyn Cache>,
    ) -> Result<Vec<Outcome>>;
    Validation::execute(this: &Validation, task: &Task) -> Result<Output>;
    coupling_matrix(masks: &[f64], bins: &Bins, spins: [usize; 2]) -> Result<Array6<f64>>;
}

impl Cache for Minimal {
    fn get(&self, _: u128) -> Option<Vec<u8>> {
        any()
    }
    fn put(&self, _: u128, _: &[u8]) -> Result<()> {
        any()
    }
}

impl Executor for Minimal {
    fn workers(&self) -> usize {
        any()
    }
    fn run(&self, _: Vec<Task>) -> Result<Output> {
        any()
    }
}

impl Progress for Minimal {}

impl Progress for Complete {
    fn stage(&self, _: &str, _: Option<u64>) {}
    fn advance(&self, _: u64) {}
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
}

impl Table for Minimal {
    fn name(&self) -> String {
        any()
    }
    fn label(&self, _: &Request) -> String {
        any()
    }
    fn rows(&self) -> u64 {
        any()
    }
    fn fingerprint(&self, _: bool) -> Result<u128> {
        any()
    }
    fn read(&self, _: &[Request], _: usize, _: usize) -> Result<Chunks<'_>> {
        any()
    }
}
