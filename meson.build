project(
  'erpfast',
  'c',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)

# Meson has no patterns for what to leave out, so each folder's cache is named.
caches = ['__pycache__']
foreach folder : [
  '_averages', '_averages/adaptive', '_base', '_cli', '_data', '_denoisers', '_estimation',
  '_figures', '_group', '_group/study_file', '_io', '_io/reading', '_jobs', '_report', '_run',
  '_stats',
]
  caches += folder / '__pycache__'
endforeach

install_subdir(
  'src/erpfast',
  install_dir: py.get_install_dir(),
  exclude_directories: caches,
  install_tag: 'python-runtime',
)
subdir('src/_kernels')
