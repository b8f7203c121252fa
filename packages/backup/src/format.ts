// A backup is lines of UTF-8, compressed with zstd: a header, then for each table a heading, its rows in the text
// form of Postgres's COPY, and `\.`, and at last a trailer. The header, the headings and the trailer are JSON.
import { createReadStream } from 'node:fs'
import { type Duplex, pipeline, type Readable } from 'node:stream'
import { crc32, createZstdCompress, createZstdDecompress } from 'node:zlib'
import { describeError, errorCode, OperatorError } from '@skyweir/runtime'
import { z } from 'zod'

export const FORMAT = 1
export const END_OF_ROWS = '\\.\n'
const MAX_LINE_BYTES = 1_000_000
const NEWLINE = 0x0a
/** A value's own backslashes are doubled, so no row can be this line. */
const AFTER_A_ROW = Buffer.from(`\n${END_OF_ROWS}`)

export const Header = z.object({
  skyweirBackup: z.number(),
  createdAt: z.string(),
  /** The SHA-256 of each that the database had, by name. */
  migrations: z.record(z.string(), z.string()),
})
export const Heading = z.object({ table: z.string(), columns: z.array(z.string()) })
export const Trailer = z.object({
  /** The CRC-32 of all that comes before the trailer, uncompressed. */
  checksum: z.number(),
  /** The last value of each that had been used. */
  sequences: z.record(z.string(), z.number()),
})

export function compressor(): Duplex {
  return createZstdCompress({ chunkSize: 1 << 17 })
}

export class BadBackup extends OperatorError {}

/** Reads a backup from start to end, holding one chunk of it at a time. */
export class BackupReader {
  private readonly chunks: AsyncIterator<Buffer>
  private held: Buffer = Buffer.alloc(0)
  private checksum = 0

  constructor(compressed: Readable) {
    // An error of either stream reaches whoever reads the chunks.
    this.chunks = pipeline(compressed, createZstdDecompress({ chunkSize: 1 << 17 }), () => {})[
      Symbol.asyncIterator
    ]()
  }

  async header(): Promise<z.infer<typeof Header>> {
    const header = await this.line(Header).catch((error) => {
      throw error instanceof BadBackup
        ? new BadBackup('it was not made by `skyweir backup`, or is damaged at its start')
        : error
    })
    if (header.skyweirBackup > FORMAT) throw new BadBackup('it is from a newer Skyweir. Upgrade this one')
    return header
  }

  async line<T>(shape: z.ZodType<T>): Promise<T> {
    while (!this.held.includes(NEWLINE) && this.held.length < MAX_LINE_BYTES) await this.holdMore()
    const line = this.take(this.held.indexOf(NEWLINE) + 1).toString()
    try {
      return shape.parse(JSON.parse(line))
    } catch {
      throw new BadBackup('it is damaged: a table is not where it should be')
    }
  }

  /** The rows of the table whose heading was just read. */
  async *rows(): AsyncGenerator<Buffer> {
    while (this.held.length < END_OF_ROWS.length) await this.holdMore()
    const isEmpty = this.held.toString('latin1', 0, END_OF_ROWS.length) === END_OF_ROWS
    while (!isEmpty) {
      const end = this.held.indexOf(AFTER_A_ROW)
      // The last few bytes may be the start of the end.
      yield this.take(end >= 0 ? end + 1 : Math.max(this.held.length - AFTER_A_ROW.length, 0))
      if (end >= 0) break
      await this.holdMore()
    }
    this.take(END_OF_ROWS.length)
  }

  /** Throws unless all that has been read is as it was written. */
  async trailer(): Promise<z.infer<typeof Trailer>> {
    const { checksum } = this
    const trailer = await this.line(Trailer)
    if (trailer.checksum !== checksum) throw new BadBackup('it is damaged: its checksum does not match')
    return trailer
  }

  async close(): Promise<void> {
    await this.chunks.return?.()
  }

  private take(bytes: number): Buffer {
    const taken = this.held.subarray(0, bytes)
    this.held = this.held.subarray(bytes)
    this.checksum = crc32(taken, this.checksum)
    return taken
  }

  private async holdMore(): Promise<void> {
    const chunk = await this.nextChunk()
    if (!chunk) throw new BadBackup('it is cut short')
    this.held = Buffer.concat([this.held, chunk])
  }

  private async nextChunk(): Promise<Buffer | undefined> {
    try {
      return (await this.chunks.next()).value
    } catch (error) {
      if (errorCode(error) === 'Z_BUF_ERROR') throw new BadBackup('it is cut short')
      throw errorCode(error)?.startsWith('Z')
        ? new BadBackup(`it is damaged: ${describeError(error)}`)
        : error
    }
  }
}

export async function isBackup(path: string): Promise<boolean> {
  const reader = new BackupReader(createReadStream(path))
  try {
    await reader.header()
    return true
  } catch {
    return false
  } finally {
    await reader.close()
  }
}
