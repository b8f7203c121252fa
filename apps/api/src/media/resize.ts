import type { Preset } from '@skyweir/bsky'
import { describeError } from '@skyweir/runtime'
import type { ResizeOptions } from 'sharp'
import { XrpcError } from '../errors.ts'

/** The official app makes the URL of a small avatar for itself. */
export const PRESETS: Record<Preset | 'avatar_thumbnail', ResizeOptions> = {
  avatar: { width: 1000, height: 1000, fit: 'cover' },
  avatar_thumbnail: { width: 128, height: 128, fit: 'cover' },
  banner: { width: 3000, height: 1000, fit: 'cover' },
  feed_thumbnail: { width: 1000, height: 1000, fit: 'inside' },
  feed_fullsize: { width: 2000, height: 2000, fit: 'inside' },
}

export type Format = 'jpeg' | 'png' | 'webp'

const MAX_PIXELS = 50_000_000
const MAX_SECONDS = 10
/** JPEG, PNG, GIF, WebP and AVIF. No other decoder sees a stranger's bytes, least of all the one for SVG. */
const SIGNATURE = /^(\xff\xd8\xff|\x89PNG|GIF8|RIFF.{4}WEBP|.{4}ftypavi[fs])/s

/** Upright, never enlarged, and without its metadata. */
export async function resize(bytes: Buffer, preset: keyof typeof PRESETS, format: Format): Promise<Buffer> {
  if (!SIGNATURE.test(bytes.toString('latin1', 0, 12))) {
    throw new XrpcError('InvalidRequest', 'The blob is not a JPEG, PNG, GIF, WebP or AVIF image')
  }
  const { default: sharp } = await import('sharp')
  try {
    const image = sharp(bytes, { limitInputPixels: MAX_PIXELS, autoOrient: true, failOn: 'error' })
    const resized = image
      .resize({ ...PRESETS[preset], withoutEnlargement: true })
      .timeout({ seconds: MAX_SECONDS })
    return await (format === 'jpeg' ? resized.flatten({ background: 'white' }) : resized)
      .toFormat(format)
      .toBuffer()
  } catch (error) {
    throw new XrpcError('InvalidRequest', `The image cannot be read: ${describeError(error)}`)
  }
}
