"""The scan: partial sums over boxes and lines, to find where an image differs.

`pair.scan_pair` is the way in. For each channel:

1. `noise` models the variance of each pixel, from `tiles` and a `sample` of them; `renders` have
   none, and `heavy_tails` allows for spikes and compression. `pixels` applies that model.
2. `pyramid` sums the pixels into octaves, on which `sweep` scores the `windows` (`window_model`).
3. `factors` measures how much more the windows really vary, and `structure` keeps a wide defect
   from being measured as noise.
4. `significance` turns the highest scores into a p-value.
5. If that comes near rejecting, a `tremble` is taken out and the steps are repeated.
6. If it rejects, `hits` and `regions` say where, and `spots` what is too small to count.

A *bin* is a square of pixels that is summed as one, and an *octave* a step of the pyramid: the
bins of octave k are 2**k pixels a side. A *family* is all the windows of one kind in one octave.
A window has three sums: S of the residual, V of the pixels' variances, and N, their count.
"""
