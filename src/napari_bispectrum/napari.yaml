name: napari-bispectrum
display_name: Bispectrum
categories: [Image Processing, IO, Measurement]
contributions:
  commands:
    - id: napari-bispectrum.read
      title: Open speckle frames or a Bispectrum product
      python_name: napari_bispectrum.plugin.reader:get_reader
    - id: napari-bispectrum.write
      title: Save as FITS
      python_name: napari_bispectrum.plugin.writer:write_image
    - id: napari-bispectrum.binary
      title: Simulate a binary star
      python_name: napari_bispectrum.plugin.samples:binary
    - id: napari-bispectrum.satellite
      title: Simulate a satellite
      python_name: napari_bispectrum.plugin.samples:satellite
    - id: napari-bispectrum.cluster
      title: Simulate a star cluster
      python_name: napari_bispectrum.plugin.samples:cluster
    - id: napari-bispectrum.close_pair
      title: Simulate a close pair
      python_name: napari_bispectrum.plugin.samples:close_pair
    - id: napari-bispectrum.asteroid
      title: Simulate an asteroid
      python_name: napari_bispectrum.plugin.samples:asteroid
    - id: napari-bispectrum.sun
      title: Simulate the surface of the Sun
      python_name: napari_bispectrum.plugin.samples:sun
    - id: napari-bispectrum.reconstruct
      title: Reconstruct an image from speckle frames
      python_name: napari_bispectrum.plugin.widgets.reconstruct:ReconstructWidget
    - id: napari-bispectrum.measure
      title: Measure companions and contrast
      python_name: napari_bispectrum.plugin.widgets.measure:MeasureWidget
    - id: napari-bispectrum.watch
      title: Reduce a folder as it fills
      python_name: napari_bispectrum.plugin.widgets.watch:WatchWidget
  readers:
    - command: napari-bispectrum.read
      accepts_directories: true
      # Not PNG, JPEG or BMP: napari would ask which reader to use for every photograph. Folders of them are read.
      filename_patterns:
        ["*.fits", "*.fits.gz", "*.fits.bz2", "*.fit", "*.fit.gz", "*.fit.bz2", "*.fts", "*.fts.gz", "*.fts.bz2",
         "*.fz", "*.ser", "*.tif", "*.tiff", "*.gif", "*.npy", "*.avi", "*.mp4", "*.m4v", "*.mov"]
  writers:
    - command: napari-bispectrum.write
      display_name: FITS
      layer_types: [image]
      filename_extensions: [.fits, .fit, .fts]
  sample_data:
    - {key: binary, display_name: Binary star, command: napari-bispectrum.binary}
    - {key: satellite, display_name: Satellite, command: napari-bispectrum.satellite}
    - {key: cluster, display_name: Star cluster, command: napari-bispectrum.cluster}
    - {key: close_pair, display_name: Close pair, command: napari-bispectrum.close_pair}
    - {key: asteroid, display_name: Asteroid with a moon, command: napari-bispectrum.asteroid}
    - {key: sun, display_name: The Sun, command: napari-bispectrum.sun}
  widgets:
    - {command: napari-bispectrum.reconstruct, display_name: Reconstruct}
    - {command: napari-bispectrum.measure, display_name: Measure}
    - {command: napari-bispectrum.watch, display_name: Watch}
  menus:
    napari/layers/filter:
      - command: napari-bispectrum.reconstruct
    napari/layers/measure:
      - command: napari-bispectrum.measure
