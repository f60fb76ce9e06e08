id: rmaccess_live_view
label: RM Access Live View
flags: [python, need_qt_gui]

parameters:
-   id: format
    label: Format
    dtype: raw
    default: fmt if 'fmt' in dir() else variable_rmaccess_format_0
    hide: part
-   id: emulator
    label: Emulator ID
    dtype: string
    default: ''
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part

inputs:
-   domain: message
    id: decoded
-   domain: message
    id: score
    optional: true

asserts:
- ${ hasattr(format, 'frame_samples') }

templates:
    imports: from gnuradio import rmaccess
    make: |-
        <% emulator_id = context.get('emulator')() %>\
        rmaccess.live_view(${format}, emulator=${'self.' + emulator_id if emulator_id else None})
        ${gui_hint() % 'self.{}.widget'.format(id)}

documentation: |-
    Shows slot occupancy, decoded devices by delay, SNR and direction, the latest messages and running error rates. The decoder never waits for it.

    Inputs: decoded from the decoder's snapshots port, and in a simulation, score from a Score block.

    Emulator ID: adds sliders for that Channel Emulator's device count and SNR.

file_format: 1
