//! The `[covariance]` and `[cosmology]` tables.

use catell::{Analysis, Auto, Column, Exact, Jackknife, Method, Result, Solver};

use super::fields::Described;
use super::inputs::Inputs;
use super::node::Node;
use super::two_fields;

const KEYS: [&str; 12] = [
    "method",
    "solver",
    "tolerance",
    "max_probes",
    "seed",
    "memory_gb",
    "signal_lmax",
    "budget",
    "regions",
    "terms",
    "added",
    "calibration_correlations",
];

/// What pyccl is asked for. Only the Python package can call it.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct CosmologyRequest {
    /// The `[cosmology]` table.
    pub parameters: toml::Table,
    /// The `terms` of `[covariance]`.
    pub terms: Vec<&'static str>,
}

pub(super) fn method(node: &Node) -> Result<Method> {
    node.allow(&KEYS)?;
    let solvers = [("auto", Solver::Auto), ("dense", Solver::Dense), ("probe", Solver::Probe)];
    let mut exact = Exact::default();
    exact.solver = node.read("solver", |node| node.choice(&solvers))?.unwrap_or(exact.solver);
    exact.tolerance = node.read("tolerance", Node::positive)?.unwrap_or(exact.tolerance);
    exact.max_probes = node.read("max_probes", Node::count)?.unwrap_or(exact.max_probes);
    exact.seed = node.read("seed", Node::count)?.map_or(exact.seed, |seed| seed as u64);
    exact.memory =
        node.read("memory_gb", Node::positive)?.map_or(exact.memory, |gb| (gb * 1e9) as u64);
    exact.signal_lmax = node.read("signal_lmax", Node::count)?;
    let mut auto = Auto::default();
    auto.tolerance = node.read("tolerance", Node::positive)?.unwrap_or(auto.tolerance);
    auto.memory = node.read("memory_gb", Node::positive)?.map_or(auto.memory, |_| exact.memory);
    (auto.seed, auto.budget) = (exact.seed, node.read("budget", Node::positive)?);
    let mut jackknife = Jackknife::default();
    jackknife.analytic = auto;
    if let Some(regions) = node.get("regions").filter(|regions| !regions.value.is_str()) {
        let count =
            regions.count().map_err(|_| regions.expected("a whole number, or a column in quotes"));
        jackknife.regions = Some(count?);
    }
    let methods = [
        ("auto", Method::Auto(auto)),
        ("nka", Method::NarrowKernel),
        ("exact", Method::Exact(exact)),
        ("jackknife", Method::Jackknife(jackknife)),
        ("none", Method::None),
    ];
    let method = node.read("method", |node| node.choice(&methods))?.unwrap_or(Method::Auto(auto));
    let usual = Exact::default();
    let is_for_exact = (exact.solver, exact.max_probes, exact.signal_lmax)
        != (usual.solver, usual.max_probes, None);
    if node.get("regions").is_some() && !matches!(method, Method::Jackknife(_)) {
        return Err(node.error("`regions` are for the jackknife: set method = \"jackknife\""));
    }
    match method {
        Method::Auto(_) | Method::Jackknife(_) if is_for_exact => Err(node.error(
            "solver, max_probes and signal_lmax are for the exact covariance: set method = \"exact\"",
        )),
        Method::Exact(_) if auto.budget.is_some() => {
            Err(node.error("only method = \"auto\" has a budget: limit the exact one with max_probes"))
        }
        method => Ok(method),
    }
}

/// Gives an analysis the labels of its regions, its added terms and its correlated calibrations.
pub(super) fn extend(
    mut analysis: Analysis,
    node: &Node,
    fields: &[Described],
    inputs: &mut Inputs,
) -> Result<Analysis> {
    if let Some(regions) = node.get("regions").filter(|regions| regions.value.is_str()) {
        analysis = analysis.regions(Column::from(regions.text()?));
    }
    for (name, file) in node.read("added", Node::entries)?.unwrap_or_default() {
        analysis = file.blame(analysis.added(name, inputs.matrix(&file)?))?;
    }
    if let Some(list) = node.get("calibration_correlations") {
        let entries = list.list(|entry| {
            entry.allow(&["fields", "value"])?;
            Ok((two_fields(entry, fields)?, entry.need("value")?.number()?))
        })?;
        analysis = list.blame(analysis.calibration_correlations(&entries))?;
    }
    Ok(analysis)
}

pub(super) fn cosmology(root: &Node, analysis: &Analysis) -> Result<Option<CosmologyRequest>> {
    let listed = root.get("covariance").and_then(|covariance| covariance.get("terms"));
    let known = ["ssc", "connected"].map(|name| (name, name));
    let terms = listed.as_ref().map(|list| list.list(|term| term.choice(&known))).transpose()?;
    let terms = terms.unwrap_or_default();
    let Some(node) = root.get("cosmology") else {
        return match listed.filter(|_| !terms.is_empty()) {
            Some(list) => Err(list.error("these terms need a [cosmology]")),
            None => Ok(None),
        };
    };
    let parameters = node.value.as_table().ok_or_else(|| node.expected("a table"))?.clone();
    node.blame(analysis.tracers())?;
    Ok(Some(CosmologyRequest { parameters, terms }))
}
