id: rmaccess_channel_emulator
label: RM Access Channel Emulator
flags: [python]

parameters:
-   id: format
    label: Format
    dtype: raw
    default: fmt if 'fmt' in dir() else variable_rmaccess_format_0
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: transmitters
    label: Transmitters
    dtype: int
    default: '1'
-   id: transmitter_snr
    label: Transmitter SNR (dB)
    dtype: raw
    default: '20'
    hide: ${ 'none' if transmitters else 'all' }
-   id: transmitter_delay
    label: Transmitter delay (s)
    dtype: raw
    default: None
    hide: part
-   id: transmitter_h
    label: Transmitter gains h
    dtype: raw
    default: None
    hide: part
-   id: fading
    label: Rayleigh fading
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: background
    label: Background
    dtype: enum
    default: Field
    options: [Field, EqualSnr, Measured]
    option_labels: [Paper's field, Equal SNR, Channels from a file]
-   id: channel_file
    label: Channel file (.npz)
    dtype: file_open
    default: ''
    hide: ${ 'none' if background == 'Measured' else 'all' }
-   id: devices
    label: Background devices
    dtype: raw
    default: None
-   id: snr_db
    label: Background SNR (dB)
    dtype: raw
    default: None
    hide: part
-   id: timing
    label: Timing
    dtype: enum
    default: count
    options: [count, free]
    option_labels: [Shared frames, Free-running]
    hide: part
-   id: delays
    label: Delays
    dtype: enum
    default: physical
    options: [physical, circle]
    option_labels: [Physical, Circle]
    hide: part
-   id: noise_power
    label: Noise power
    dtype: real
    default: '1'
    hide: part
-   id: frames
    label: Frames
    dtype: int
    default: '0'
    hide: part
-   id: beacon
    label: Room for a beacon
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: cfo_hz
    label: Device offset (+-Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: crystal_ppm
    label: Crystals (+-ppm)
    category: Impairments
    dtype: raw
    default: None
    hide: part
-   id: carrier_hz
    label: Carrier (Hz)
    category: Impairments
    dtype: real
    default: 915e6
    hide: part
-   id: doppler_hz
    label: Doppler (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: taps
    label: Later paths
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: timing_offset
    label: Timing offset (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: clock_ppm
    label: Clock offset (ppm)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: common_cfo_hz
    label: Common offset (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: dc_db
    label: DC (dB)
    category: Impairments
    dtype: raw
    default: None
    hide: part
-   id: clip_db
    label: Full scale (dB)
    category: Impairments
    dtype: raw
    default: None
    hide: part
-   id: adc_bits
    label: Converter bits
    category: Impairments
    dtype: int
    default: '0'
    hide: part
-   id: profile
    label: Multipath profile
    category: Real air
    dtype: enum
    default: None
    options: [None, '"EPA"', '"EVA"', '"ETU"', '"TDL-A"', '"TDL-C"']
    option_labels: [None, EPA, EVA, ETU, TDL-A, TDL-C]
    hide: part
-   id: delay_spread
    label: TDL delay spread (s)
    category: Real air
    dtype: real
    default: 100e-9
    hide: ${ 'part' if 'TDL' in str(profile) else 'all' }
-   id: neighbours
    label: Neighbours
    category: Real air
    dtype: string
    default: ''
    hide: part
-   id: filter_order
    label: Transmit filter order
    category: Real air
    dtype: int
    default: '0'
    hide: part
-   id: filter_hz
    label: Filter cutoff (Hz)
    category: Real air
    dtype: raw
    default: None
    hide: part
-   id: iq_image_db
    label: I/Q image (dB)
    category: Real air
    dtype: raw
    default: None
    hide: part
-   id: backoff_db
    label: Amplifier back-off (dB)
    category: Real air
    dtype: raw
    default: None
    hide: part
-   id: linewidth_hz
    label: Linewidth (Hz)
    category: Real air
    dtype: real
    default: '0'
    hide: part
-   id: array
    label: Array
    category: Array
    dtype: string
    default: ''
    hide: part
-   id: rician_db
    label: Rician factor (dB)
    category: Array
    dtype: raw
    default: None
    hide: part
-   id: angular_spread
    label: Angular spread (deg)
    category: Array
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ transmitters }
    hide: ${ transmitters == 0 }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   domain: message
    id: sent
    optional: true

asserts:
- ${ hasattr(format, 'frame_samples') }
- ${ 1 <= antennas <= 64 }
- ${ transmitters >= 0 }
- ${ devices is None or 0 <= devices <= 1000000 }
- ${ background != 'Measured' or bool(channel_file) }
- ${ noise_power > 0 }
- ${ frames >= 0 }
- ${ seed >= 0 }
- ${ cfo_hz >= 0 and doppler_hz >= 0 and timing_offset >= 0 }
- ${ adc_bits == 0 or clip_db is not None }

templates:
    imports: from gnuradio import rmaccess
    make: |-
        rmaccess.channel_emulator(
            ${format},
            ${antennas},
            transmitters=rmaccess.channel_emulator.devices(${transmitters}, snr_db=${transmitter_snr}, delay=${transmitter_delay}, fading=${fading}, h=${transmitter_h}),
            background=rmaccess.channel_emulator.population('${background}', ${devices}, ${snr_db}, ${channel_file}, ${antennas}),
            timing='${timing}',
            delays='${delays}',
            noise_power=${noise_power},
            frames=${frames},
            beacon=${beacon},
            seed=${seed},
            impairments=rmaccess.Impairments(
                cfo_hz=${cfo_hz}, crystal_ppm=${crystal_ppm}, carrier_hz=${carrier_hz}, doppler_hz=${doppler_hz}, taps=${taps},
                timing_offset=${timing_offset}, clock_ppm=${clock_ppm}, common_cfo_hz=${common_cfo_hz},
                dc_db=${dc_db}, clip_db=${clip_db}, adc_bits=${adc_bits},
                profile=${profile}, delay_spread=${delay_spread if 'TDL' in str(profile) else None},
                neighbours=${neighbours}, filter_order=${filter_order}, filter_hz=${filter_hz},
                iq_image_db=${iq_image_db}, backoff_db=${backoff_db}, linewidth_hz=${linewidth_hz}, array=${array}, rician_db=${rician_db}, angular_spread=${angular_spread}),
        )
    callbacks:
    - set_background(rmaccess.channel_emulator.population('${background}', ${devices}, ${snr_db}, ${channel_file}, ${antennas}))
    - set_transmitters(rmaccess.channel_emulator.devices(${transmitters}, snr_db=${transmitter_snr}, delay=${transmitter_delay}, fading=${fading}, h=${transmitter_h}))
    - set_noise_power(${noise_power})
    - set_impairments(rmaccess.Impairments(cfo_hz=${cfo_hz}, crystal_ppm=${crystal_ppm}, carrier_hz=${carrier_hz}, doppler_hz=${doppler_hz}, taps=${taps}, timing_offset=${timing_offset}, clock_ppm=${clock_ppm}, common_cfo_hz=${common_cfo_hz}, dc_db=${dc_db}, clip_db=${clip_db}, adc_bits=${adc_bits}, profile=${profile}, delay_spread=${delay_spread if 'TDL' in str(profile) else None}, neighbours=${neighbours}, filter_order=${filter_order}, filter_hz=${filter_hz}, iq_image_db=${iq_image_db}, backoff_db=${backoff_db}, linewidth_hz=${linewidth_hz}, array=${array}, rician_db=${rician_db}, angular_spread=${angular_spread}))

documentation: |-
    Delay, fading and noise between transmitters and an antenna array, among any number of background devices.

    Inputs: one stream per transmitter; with none, the block is a source.
    Outputs: one stream per antenna. sent: a summary of each frame, for a Score block.

    Transmitter SNR, Transmitter delay, Transmitter gains h: one for all the inputs, or a list with an entry for each. h has a gain for each antenna, and overrides the SNR and the fading. What is None is drawn anew for each frame.
    Background: the paper's field, whose SNR is that at one metre, devices of equal SNR, or users from a Channel file, whose SNR is the median one's. None gives 2000 devices at 60 dB in the field, and otherwise 20 at 10 dB.
    Channel file: path gains a (users, antennas, paths) with delays tau (users, paths), or responses h (users, antennas, subcarriers).
    Timing: Free-running devices each start at a random time within their frame, unless their delay is given.
    Crystals, Carrier: each device's crystal moves its sample clock and that carrier. None is 20 ppm for free-running devices, and else 0.
    Delays: Physical are true delays within the prefix. Circle are the paper's phase ramps.
    Noise power: per subcarrier and antenna.
    Frames: how many to give before finishing; 0 for no end.
    Room for a beacon: set it when a transmitter sends one, and give that one a fixed delay.
    Later paths: (seconds, dB) pairs, such as [(300e-9, -6)].
    DC, Full scale: over the noise power; None for off. Converter bits needs Full scale.
    Multipath profile: 3GPP's paths, in place of Later paths.
    Neighbours: others in the band, of lora, fsk, ook, impulses, wideband and recording, such as lora:level=30:freq=2e5:duty=0.5+fsk.
    Transmit filter order, Filter cutoff, I/Q image, Amplifier back-off, Linewidth: of each device's radio; 0 or None for off. A cutoff of None is the band's edge.
    Array: line, or columns by rows such as 4x2, with any spacing in wavelengths after a colon; empty for antennas that fade independently.
    Rician factor, Angular spread: with neither, each device is a line of sight.

file_format: 1
