import type { Preset } from '@skyweir/bsky'
import { openImage } from '@skyweir/media'
import { XrpcError } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import type { ResizeOptions } from 'sharp'

/** No view links to `avatar_thumbnail`: Bluesky's app builds that URL itself. */
export const PRESETS: Record<Preset | 'avatar_thumbnail', ResizeOptions> = {
  avatar: { width: 1000, height: 1000, fit: 'cover' },
  avatar_thumbnail: { width: 128, height: 128, fit: 'cover' },
  banner: { width: 3000, height: 1000, fit: 'cover' },
  feed_thumbnail: { width: 1000, height: 1000, fit: 'inside' },
  feed_fullsize: { width: 2000, height: 2000, fit: 'inside' },
}

export type Format = 'jpeg' | 'png' | 'webp'

const MAX_PIXELS = 50_000_000

/** Applies the image's EXIF orientation, strips its metadata, and never enlarges it. */
export async function resize(bytes: Buffer, preset: keyof typeof PRESETS, format: Format): Promise<Buffer> {
  try {
    const resized = (await openImage(bytes, MAX_PIXELS)).resize({
      ...PRESETS[preset],
      withoutEnlargement: true,
    })
    return await (format === 'jpeg' ? resized.flatten({ background: 'white' }) : resized)
      .toFormat(format)
      .toBuffer()
  } catch (error) {
    throw new XrpcError('InvalidRequest', `The image cannot be read: ${describeError(error)}`)
  }
}
