cc = meson.get_compiler('c')
cython = find_program('cython')
openmp = dependency('openmp', required: get_option('openmp'))
libm = cc.find_library('m', required: false)
msvc = cc.get_argument_syntax() == 'msvc'

# The compiler may not fuse a multiply with an add on its own: that would give
# different bits on different instruction sets.
c_args = msvc ? ['/fp:precise'] : ['-ffp-contract=off', '-fno-math-errno']

instruction_sets = {'baseline': []}
wide = get_option('wide_builds') and host_machine.cpu_family() == 'x86_64'
if wide
  instruction_sets += {
    'avx2': msvc ? ['/arch:AVX2'] : ['-mavx2', '-mfma'],
    'avx512': msvc ? ['/arch:AVX512'] : ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

quicker_build = get_option('optimization') == '3' ? ['optimization=2'] : []
checked = get_option('boundscheck') ? 'True' : 'False'
cythonize = [
  cython, '-3', '-I', meson.current_build_dir(),
  '-X', f'boundscheck=@checked@,initializedcheck=@checked@',
  '-X', 'wraparound=False,cdivision=True,auto_pickle=False',
]

# Cython finds declarations by their installed name, so they are laid out that way.
declarations = custom_target(
  output: 'erpfast',
  input: [
    'components.pxd', 'enhancement.pxd', 'falling.pxd', 'lanes.pxd', 'network.pxd', 'panels.pxd',
    'products.pxd', 'rank_sums.pxd', 'rows.pxd', 'runtime.pxd', 'screening.pxd', 'shorts.pxd',
    'simd.pxd', 'student.pxd', 'sweep_weights.pxd', 'tiles.pxd', 'wald.pxd', 'welch.pxd', 'yuen.pxd',
  ],
  command: [py, files('stage_declarations.py'), '@OUTPUT@', '@INPUT@'],
)

network_files = custom_target(
  output: ['networks.h', 'networks.c'],
  input: 'write_networks.py',
  command: [py, '@INPUT@', '@OUTPUT@'],
)
networks = network_files[0]

# The sorting networks are slow to compile, so kernels of one precision share them. They
# are straight-line code, which the highest optimisation only takes longer over.
network_libraries = {}
foreach bits, precision : {'64': [], '32': ['-DERPFAST_FLOAT32']}
  foreach instruction_set, flags : instruction_sets
    network_libraries += {
      bits + instruction_set: static_library(
        f'networks@bits@_@instruction_set@',
        network_files,
        c_args: [c_args, flags, precision],
        gnu_symbol_visibility: 'hidden',
        override_options: quicker_build,
      ),
    }
  endforeach
endforeach

# Each kernel is built once per instruction set; a name that ends in 32 is the float32 build.
sources = [
  'clusters', 'influence', 'jointdiag', 'moments', 'order', 'permute', 'residuals', 'reweight',
  'selection', 'sketches', 'subspace', 'wavelets', 'regression',
  'running', 'sign_flips', 'signals',
]
kernels = ['path_scores32', 'signals32', 'unmixing32', 'order32', 'selection32'] + sources
# These wait on memory or work in 16 bits, so AVX-512 would gain them a tenth at most.
avx2_suffices = ['influence', 'permute', 'selection', 'wavelets']
# GCC's attempt to reuse a filter's loads from one tap to the next runs out of registers.
own_args = {'wavelets': cc.get_supported_arguments('-fno-predictive-commoning')}

# One copy of Cython's memoryview code serves every kernel, which shortens the build.
support = custom_target(
  output: '_cyutility.c',
  command: [cython, '-3', '--generate-shared', '@OUTPUT@'],
)
cythonize += ['--shared', 'erpfast._kernels._cyutility']

translated = {}
foreach source : ['runtime', 'path_scores', 'unmixing'] + sources
  translated += {
    source: custom_target(
      output: source + '.c',
      input: source + '.pyx',
      depends: declarations,
      command: [cythonize, '--module-name', 'erpfast._kernels.' + source, '@INPUT@', '-o', '@OUTPUT@'],
    ),
  }
  py.install_sources(source + '.pyi', subdir: 'erpfast/_kernels')
endforeach

common = {'limited_api': '3.11', 'install': true, 'subdir': 'erpfast/_kernels'}
py.extension_module('_cyutility', support, override_options: quicker_build, kwargs: common)
py.extension_module(
  'runtime',
  translated['runtime'],
  c_args: wide ? ['-DERPFAST_WIDE'] : [],
  dependencies: [openmp, libm],
  kwargs: common,
)
foreach name : kernels
  source = name.replace('32', '')
  precision = name == source ? [] : ['-DERPFAST_FLOAT32']
  foreach instruction_set, flags : instruction_sets
    if instruction_set == 'avx512' and source in avx2_suffices
      continue
    endif
    module = f'@name@_@instruction_set@'
    py.extension_module(
      module,
      [translated[source], networks],
      c_args: [
        c_args, own_args.get(source, []), flags, precision, f'-DPyInit_@source@=PyInit_@module@',
      ],
      # Beside the wide builds, the baseline serves only processors from before 2013.
      override_options: wide and instruction_set == 'baseline' ? quicker_build : [],
      link_with: network_libraries[(name == source ? '64' : '32') + instruction_set],
      dependencies: libm,
      kwargs: common,
    )
  endforeach
endforeach

py.install_sources('__init__.py', subdir: 'erpfast/_kernels')
