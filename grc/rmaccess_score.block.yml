id: rmaccess_score
label: RM Access Score
flags: [python]

parameters:
-   id: report
    label: Print at the end
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

inputs:
-   domain: message
    id: sent
-   domain: message
    id: decoded

outputs:
-   domain: message
    id: score
    optional: true

templates:
    imports: from gnuradio import rmaccess
    make: rmaccess.score(report=${report})

documentation: |-
    Compares what was decoded with what was sent, frame by frame.

    Inputs: sent from the Channel Emulator, and decoded from the decoder's frames port.
    Output score: after each frame, a dict of the lost, phantom, miss and false alarm rates so far, with their counts.

    Print at the end: write the four rates to the console when the flowgraph ends.

file_format: 1
