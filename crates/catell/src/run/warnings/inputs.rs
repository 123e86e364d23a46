//! What can be told before any row is read: frames, conventions and the theory's own consistency.

use ndarray::s;

use super::figure;
use crate::base::frame::Frame;
use crate::base::progress::Progress;
use crate::input::catalog::{Catalog, Request};
use crate::run::Prepared;

pub(in crate::run) fn of_inputs(prepared: &Prepared, log: &dyn Progress) {
    if prepared.setup.mock_frame.is_none() {
        of_frames(prepared, log);
        of_map_frames(prepared, log);
    }
    prepared.survey.fields.iter().flat_map(|field| &field.doubts).for_each(|doubt| log.warn(doubt));
    of_polarisation(prepared, log);
    of_theories(prepared, log);
}

/// The frame that a catalogue's columns suggest, and the words for that.
fn hint(catalog: &Catalog) -> Option<(Frame, String)> {
    let table = catalog.table()?;
    let [lon, lat] = [Request::Longitude, Request::Latitude].map(|request| table.label(&request));
    let frame = Frame::of_names([&lon, &lat])?;
    Some((frame, format!("{lon} and {lat} of {} look {}", table.name(), frame.name())))
}

fn of_declared_frame(catalog: &Catalog, log: &dyn Progress) {
    let Some(table) = catalog.table() else { return };
    match (catalog.frame, table.frame()) {
        (None, Err(error)) => log.warn(&format!("{error}. Until then it is not rotated, which is right only if all else is in that frame too")),
        (Some(given), Ok(Some(declared))) if given != declared => {
            let (name, [given, declared]) = (table.name(), [given, declared].map(Frame::name));
            log.warn(&format!("{name} declares the {declared} frame, but its `frame` is {given}, which is used: check that"));
        }
        _ => {}
    }
}

fn of_frames(prepared: &Prepared, log: &dyn Progress) {
    let mut first_hint: Option<(Frame, String)> = None;
    for (name, field) in prepared.used_fields.iter().map(|&field| &prepared.setup.fields[field]) {
        for catalog in field.samples().map(|sample| &sample.catalog) {
            of_declared_frame(catalog, log);
            match (catalog.frame, hint(catalog), prepared.survey.frame) {
                (Some(declared), Some((frame, looks)), _) if declared != frame => {
                    log.warn(&format!(
                        "{looks}, but its `frame` is {}: check that",
                        declared.name()
                    ));
                }
                (None, Some((frame, looks)), Some(common)) if frame != common => {
                    log.warn(&format!("{looks}, but it has no `frame`, so it is taken as {} like the rest of the analysis. If that is wrong, its cross-spectra are lost: set frame = \"{}\"", common.name(), frame.name()));
                }
                (None, None, Some(common)) => {
                    let message = format!(
                        "a catalogue of field {name} has no `frame`, so it is taken as {} like the rest of the analysis: set its frame, and it will be rotated if need be",
                        common.name()
                    );
                    // Most catalogues are equatorial.
                    if common == Frame::Equatorial {
                        log.note(&message)
                    } else {
                        log.warn(&message)
                    }
                }
                (None, Some((frame, looks)), None) => {
                    let (first, theirs) = first_hint.get_or_insert_with(|| (frame, looks.clone()));
                    if *first != frame {
                        log.warn(&format!("{theirs}, and {looks}, but neither has a `frame`, so neither is rotated: set both"));
                    }
                }
                _ => {}
            }
        }
    }
}

/// Where the maps that declare a frame differ, one that declares none could be in either.
fn of_map_frames(prepared: &Prepared, log: &dyn Progress) {
    let (fields, Some(common)) = (&prepared.setup.fields, prepared.survey.frame) else { return };
    let mut frames = fields.iter().flat_map(|field| field.1.maps()).filter_map(|map| map.frame);
    let Some(other) = frames.find(|&frame| frame != common) else { return };
    let [common, other] = [common, other].map(Frame::name);
    log.note(&format!("maps in the {other} frame are rotated to the {common} frame"));
    for (name, field) in fields {
        if field.pixel_frame().is_none() && field.maps().any(|map| map.frame.is_none()) {
            log.warn(&format!("a map of field {name} has no `frame`, so it is taken as {common}, but other maps are {other}: set its frame"));
        }
    }
}

fn of_polarisation(prepared: &Prepared, log: &dyn Progress) {
    for field in &prepared.survey.fields {
        for file in &field.flipped_u {
            log.note(&format!("{file} declares POLCCONV = 'IAU', so field {} takes its U with the opposite sign, which is the HEALPix convention used here", field.name));
        }
    }
}

fn of_theories(prepared: &Prepared, log: &dyn Progress) {
    let theory = &prepared.theory;
    for &(pair @ [a, b], ref cross) in
        theory.entries().iter().filter(|(pair, _)| pair[0] != pair[1])
    {
        let name = prepared.name(pair);
        let (m, n, _) = cross.dim();
        if m * n == 4
            && prepared.with_two_rows.contains(&pair)
            && cross.slice(s![0, 1, ..]).iter().any(|&c| c != 0.0)
        {
            log.warn(&format!("the theory for {name} has two rows, which are taken as EE and EB. If the second is BB, give all four: EE, EB, BE, BB"));
        }
        let [Some(first), Some(second)] = [a, b].map(|field| theory.get([field; 2])) else {
            continue;
        };
        let [first, second, cross] = [first, second, cross.view()].map(|c| prepared.binning.bin(c));
        let correlation = |((i, j, bin), c): ((usize, usize, usize), &f64)| {
            c.abs() / (first[[i, i, bin]] * second[[j, j, bin]]).sqrt()
        };
        let most = cross.indexed_iter().map(correlation).fold(0.0, f64::max);
        if most > 1.01 {
            log.warn(&format!("the theory for {name} has a correlation coefficient of {} with those of its two fields, which no sky can have, so the covariance may not be positive definite. Check the units of all three, and give a map's noise as its noise_variance or noise_spectrum", figure(most)));
        }
    }
}
