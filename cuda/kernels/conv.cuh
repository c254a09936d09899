// Moves between input images [batch][y][x][channel] and their patches [batch][y][x][i][j][channel], which turn each
// convolution into one matrix product, and pooling. All of them gather, so none needs atomics. The host keeps counts
// below 2³¹, and passes channels and n in units of T.

// Windows is the geometry of an engine.Conv.
struct Windows {
  Divisor channels;
  struct {
    Divisor y, x;
  } input, output, kernel, stride;
  u32 pad_y, pad_x;

  // source is the input element under tap (i, j) of an output pixel, or kPadding.
  static constexpr u32 kPadding = ~0u;
  METHOD u32 source(u32 pixel, u32 i, u32 j, u32 channel) const {
    // A place in the padding before the image wraps round to a huge number.
    u32 x = take(pixel, output.x) * stride.x.value + j - pad_x, y = take(pixel, output.y) * stride.y.value + i - pad_y;
    if (x >= input.x.value || y >= input.y.value) return kPadding;
    return ((pixel * input.y.value + y) * input.x.value + x) * channels.value + channel;
  }

  // each_cover calls visit(output pixel, tap) for each window that holds an input pixel.
  template <class Visit> METHOD void each_cover(u32 pixel, Visit visit) const {
    u32 last_x = take(pixel, input.x) + pad_x, last_y = take(pixel, input.y) + pad_y;
    u32 first_j = take(last_x, stride.x), first_i = take(last_y, stride.y);
    for (u32 i = first_i, y = last_y; i < kernel.y.value; i += stride.y.value, y--) {
      for (u32 j = first_j, x = last_x; j < kernel.x.value; j += stride.x.value, x--) {
        if (x < output.x.value && y < output.y.value) visit((pixel * output.y.value + y) * output.x.value + x, i * kernel.x.value + j);
      }
    }
  }

  // each_source calls visit(input element) for those of a channel under an output pixel's window, row by row.
  template <class Visit> METHOD void each_source(u32 pixel, u32 channel, Visit visit) const {
#pragma nounroll
    for (u32 i = 0; i < kernel.y.value; i++) {
#pragma nounroll
      for (u32 j = 0; j < kernel.x.value; j++) {
        if (u32 at = source(pixel, i, j, channel); at != kPadding) visit(at);
      }
    }
  }

  METHOD u32 taps() const { return kernel.y.value * kernel.x.value; }
};

template <class T> DEVICE void unfold_as(void *patches, const T *images, u32 n, u32 format, const Windows &w) {
  FOR_EACH(at, n) {
    u32 pixel = at, channel = take(pixel, w.channels), j = take(pixel, w.kernel.x), i = take(pixel, w.kernel.y);
    u32 source = w.source(pixel, i, j, channel);
    store_operand(patches, at, source == w.kPadding ? T(0) : images[source], format);
  }
}

template <class T> DEVICE void fold_as(T *images, const T *patches, u32 n, const Windows &w) {
  FOR_EACH(at, n) {
    u32 pixel = at, channel = take(pixel, w.channels);
    T sum = 0;
    w.each_cover(pixel, [&](u32 output, u32 tap) { sum += patches[(output * w.taps() + tap) * w.channels.value + channel]; });
    images[at] = sum;
  }
}

KERNEL(kBlock) unfold(void *patches, const float *images, u32 n, u32 format, Windows w) {
  unfold_as(patches, images, n, format, w);
}

KERNEL(kBlock) unfold4(void *patches, const float4 *images, u32 n, u32 format, Windows w) {
  unfold_as(patches, images, n, format, w);
}

KERNEL(kBlock) fold(float *images, const float *patches, u32 n, Windows w) { fold_as(images, patches, n, w); }
KERNEL(kBlock) fold4(float4 *images, const float4 *patches, u32 n, Windows w) { fold_as(images, patches, n, w); }

// first_largest is the place of the first of the largest elements under a window.
DEVICE u32 first_largest(const float *input, u32 pixel, u32 channel, const Windows &w) {
  u32 best = w.kPadding;
  float largest = 0;
  w.each_source(pixel, channel, [&](u32 at) {
    if (float value = input[at]; best == w.kPadding || value > largest) best = at, largest = value;
  });
  return best;
}

KERNEL(kBlock) pool(float *output, const float *input, u32 n, u32 largest, Windows w) {
  FOR_EACH(at, n) {
    u32 pixel = at, channel = take(pixel, w.channels);
    if (largest) {
      output[at] = input[first_largest(input, pixel, channel, w)];
    } else {
      float sum = 0;
      w.each_source(pixel, channel, [&](u32 source) { sum += input[source]; });
      output[at] = sum / w.taps();
    }
  }
}

KERNEL(kBlock) pool_grad(float *dinput, const float *input, const float *doutput, u32 n, u32 largest, Windows w) {
  FOR_EACH(at, n) {
    u32 pixel = at, channel = take(pixel, w.channels);
    float sum = 0;
    w.each_cover(pixel, [&](u32 output, u32) {
      if (!largest || first_largest(input, output, channel, w) == at) sum += doutput[output * w.channels.value + channel];
    });
    dinput[at] = largest ? sum : sum / w.taps();
  }
}
