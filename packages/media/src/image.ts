import type { Sharp } from 'sharp'
import { decodableType } from './file-signature.ts'
import { perceptualHash, SIDE } from './phash.ts'

const MAX_SECONDS = 10

export class TooManyPixels extends Error {}

/** Opens an image with its EXIF orientation applied. Of an animation, only the first frame is read. */
export async function openImage(bytes: Buffer, maxPixels: number | false): Promise<Sharp> {
  if (!decodableType(bytes)?.startsWith('image/'))
    throw new Error('it is not a JPEG, PNG, GIF, WebP or AVIF image')
  const { default: sharp } = await import('sharp')
  return sharp(bytes, { limitInputPixels: maxPixels, autoOrient: true, failOn: 'error' }).timeout({
    seconds: MAX_SECONDS,
  })
}

export async function hashImage(bytes: Buffer, maxPixels: number) {
  // This reads only the header.
  const { width, height } = (await (await openImage(bytes, false)).metadata()).autoOrient
  if (width * height > maxPixels)
    throw new TooManyPixels(`${width}×${height} is over the limit of ${maxPixels} pixels`)
  const pixels = await (await openImage(bytes, maxPixels))
    .flatten({ background: 'white' })
    .greyscale()
    .resize(SIDE, SIDE, { fit: 'fill' })
    .raw({ depth: 'uchar' })
    .toBuffer()
  return { width, height, phash: perceptualHash(pixels) }
}
