import sharp from 'sharp'

export function picture(format, width = 40, height = 30) {
  return sharp({ create: { width, height, channels: 3, background: 'teal' } })
    .toFormat(format)
    .toBuffer()
}
