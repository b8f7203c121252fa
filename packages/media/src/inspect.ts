import { hash } from 'node:crypto'
import type { Findings } from '@skyweir/labels'
import { describeError } from '@skyweir/runtime'
import { decodableType } from './file-signature.ts'
import { hashImage, TooManyPixels } from './image.ts'
import { hashVideo } from './video.ts'

/** Finds a blob's real type, size and hashes. Bytes that cannot be decoded give a state, and do not throw. */
export async function inspectBlob(
  bytes: Buffer,
  declaredType: string,
  maxPixels: number,
  signal: AbortSignal,
): Promise<Findings> {
  const detected = decodableType(bytes)
  const mimeType = detected ?? declaredType
  const known = { mimeType, size: bytes.length, sha256: hash('sha256', bytes) }
  try {
    if (mimeType.startsWith('image/'))
      return { ...known, state: 'hashed', ...(await hashImage(bytes, maxPixels)) }
    if (detected)
      return { ...known, state: 'hashed', ...(await hashVideo(bytes, detected, maxPixels, signal)) }
    if (mimeType.startsWith('video/')) throw new Error('it is not an MP4, QuickTime or WebM video')
    return { ...known, state: 'hashed' }
  } catch (error) {
    signal.throwIfAborted()
    return {
      ...known,
      state: error instanceof TooManyPixels ? 'oversize' : 'corrupt',
      error: describeError(error),
    }
  }
}
