//! Map files as the maps of an analysis.

use std::path::Path;

use catell::{Frame, SkyMap};

use super::{MapInfo, MapOptions, agreed, map_info, read_map};
use crate::error::{Result, bad, in_file};

/// Reads columns of a map, each named after the file. `frame` is for a file that declares none.
/// A map that would take more than `memory` bytes is refused before it is read.
pub fn read_sky_maps(
    path: impl AsRef<Path>,
    options: &MapOptions,
    frame: Option<Frame>,
    memory: Option<u64>,
) -> Result<(MapInfo, Vec<SkyMap>)> {
    let path = path.as_ref();
    let info = map_info(path, options)?;
    let frame = in_file(path, || {
        let bytes = (96 * info.nside * info.nside * options.columns.len().max(1)) as u64;
        if let Some(limit) = memory.filter(|&limit| bytes > limit) {
            let [bytes, limit] = [bytes, limit].map(|bytes| bytes as f64 / 1e9);
            return Err(bad!(
                "a map of nside {} needs {bytes:.2} GB, past the memory limit of {limit:.2} GB; degrade it, or use a larger machine",
                info.nside
            ));
        }
        agreed("frame", info.frame, frame)
    })?;
    let sky_map = |(index, values): (usize, Vec<f64>)| {
        let map = SkyMap::new(values).map_err(|error| bad!("{}: {error}", path.display()))?;
        let is_flipped = options.columns.get(index).is_some_and(|name| name.starts_with('-'));
        let map = map.declared_iau(info.iau_polarization && !is_flipped);
        Ok(frame.into_iter().fold(map.named(path.display().to_string()), SkyMap::frame))
    };
    let maps = read_map(path, options)?
        .columns
        .into_iter()
        .enumerate()
        .map(sky_map)
        .collect::<Result<_>>()?;
    Ok((info, maps))
}
