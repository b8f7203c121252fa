import { readFileSync } from 'node:fs'
import { zstdDecompressSync } from 'node:zlib'
import { describeError, OperatorError } from '@skyweir/runtime'
import { MAX_MESSAGE_BYTES } from '../../reading/frame-socket.ts'

const FRAME_MAGIC = 0xfd2fb528
const DICTIONARY_MAGIC = 0xec30a437
const MAX_BYTES = 10_000_000
const TIMEOUT_MS = 2000

export interface Dictionary {
  bytes: Buffer
  /** The id by which a v2 server knows the dictionary. */
  id: number | undefined
}

function embeddedId(bytes: Buffer): number | undefined {
  return bytes.length > 8 && bytes.readUInt32LE() === DICTIONARY_MAGIC ? bytes.readUInt32LE(4) : undefined
}

export function readDictionary(path: string): Dictionary {
  try {
    const bytes = readFileSync(path)
    return { bytes, id: embeddedId(bytes) }
  } catch (error) {
    throw new OperatorError(`Cannot read JETSTREAM_ZSTD_DICTIONARY: ${describeError(error)}`, 2)
  }
}

/** Fetches the current dictionary of the v2 server at this address. */
export async function fetchDictionary(address: string): Promise<Dictionary> {
  const url = address.replace(/^ws/, 'http').replace(/subscribeEvents$/, 'getZstdDictionary')
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), redirect: 'error' })
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of response.body ?? []) {
    size += chunk.length
    if (size > MAX_BYTES) throw new Error(`it is over ${MAX_BYTES} bytes`)
    chunks.push(chunk)
  }
  const bytes = Buffer.concat(chunks)
  const id = embeddedId(bytes) ?? Number(response.headers.get('x-zstd-dictionary-id'))
  if (!response.ok || !id) throw new Error(`the answer, of status ${response.status}, is no dictionary`)
  return { bytes, id }
}

/**
 * Returns a frame that is not compressed as it is. Throws if a frame cannot be decompressed: to skip it would, with
 * the wrong dictionary, be to skip every frame.
 */
export function decompress(frame: Buffer, dictionary: Dictionary | undefined): Buffer {
  if (frame.length < 4 || frame.readUInt32LE() !== FRAME_MAGIC) return frame
  try {
    return zstdDecompressSync(frame, { dictionary: dictionary?.bytes, maxOutputLength: MAX_MESSAGE_BYTES })
  } catch (cause) {
    throw new Error("a message cannot be decompressed; is JETSTREAM_ZSTD_DICTIONARY this server's?", {
      cause,
    })
  }
}
