import { eachInSlices } from '@skyweir/indexer'
import { parseObject, TooLarge } from '@skyweir/network'
import {
  CID_BYTES,
  type Cid,
  cidOf,
  encodeRecord,
  isMap,
  isNsid,
  isRecordCid,
  MAX_RECORD_BYTES,
  Mst,
  parseRecordUri,
  readCid,
  recordCidToDigest,
} from '@skyweir/protocol'
import type { CarWriter } from './car-writer.ts'
import type { PatientClient } from './patient-client.ts'

const MAX_RECORDS = 250_000
const MAX_PAGES = 10_000
/** The most that the lexicon allows. */
const PAGE_RECORDS = 100
const MAX_PAGE_BYTES = 8_000_000
const MAX_DESCRIPTION_BYTES = 1_000_000
/** CIDv1, DAG-CBOR, SHA-256. */
const RECORD_CID_PREFIX = Uint8Array.of(0x01, 0x71, 0x12, 0x20)

/**
 * Turns a PDS's `listRecords` pages into blocks of a CAR. Nothing listed is signed, so the blocks are only a
 * guess at the repo's. A block that the signed tree does not refer to is never read.
 */
export class Listing {
  /** The paths that were listed, in key order. */
  paths: string[] = []
  /** The collections that have been asked for. */
  readonly collections = new Set<string>()
  private readonly cids = new Map<string, Cid>()
  private readonly client: PatientClient
  private readonly did: string
  private readonly car: CarWriter
  private pages = 0

  constructor(client: PatientClient, did: string, car: CarWriter) {
    this.client = client
    this.did = did
    this.car = car
  }

  /** The collections that the PDS says the repo has. */
  async describe(): Promise<string[]> {
    const params = { repo: this.did }
    const body = await this.client.query('com.atproto.repo.describeRepo', params, MAX_DESCRIPTION_BYTES)
    const collections = parseObject(body.toString())?.collections
    if (!Array.isArray(collections)) throw new Error('the answer to describeRepo has no collections')
    return [...new Set(collections.filter(isNsid))]
  }

  /**
   * Adds these collections' records to the CAR, and then the MST nodes for everything that has been listed so
   * far.
   */
  async add(collections: string[]): Promise<void> {
    for (const collection of collections) await this.list(collection)
    const entries = [...this.cids].sort(([a], [b]) => (a < b ? -1 : 1))
    this.paths = entries.map(([path]) => path)
    await eachInSlices(Mst.build(entries), ([cid, block]) => this.car.add(cid, block))
  }

  private async list(collection: string): Promise<void> {
    this.collections.add(collection)
    for (let cursor: string | undefined; ; ) {
      const page = await this.readPage(collection, cursor)
      if (!Array.isArray(page?.records)) throw new Error('the answer to listRecords has no records')
      const known = this.cids.size
      await eachInSlices(page.records, (record) => this.addRecord(collection, record))
      // Stop at a page with nothing new, so that cursors that loop are not followed for ever.
      if (this.cids.size === known || typeof page.cursor !== 'string' || page.cursor === '') return
      cursor = page.cursor
    }
  }

  /** Asks for fewer records where a full page of them is too large. */
  private async readPage(collection: string, cursor: string | undefined) {
    for (let limit = PAGE_RECORDS; ; limit = Math.ceil(limit / 10)) {
      if (++this.pages > MAX_PAGES) throw new TooLarge(`the listing has over ${MAX_PAGES} pages`)
      const params = { repo: this.did, collection, limit: String(limit), ...(cursor && { cursor }) }
      try {
        const body = await this.client.query('com.atproto.repo.listRecords', params, MAX_PAGE_BYTES)
        // Each record's nesting is checked when it is encoded, so the page's brackets need no count.
        return parseObject(body.toString(), MAX_PAGE_BYTES)
      } catch (error) {
        if (!(error instanceof TooLarge) || limit === 1) throw error
      }
    }
  }

  private addRecord(collection: string, record: unknown): void {
    if (!isMap(record) || !isRecordCid(record.cid)) return
    const uri = parseRecordUri(record.uri)
    if (uri?.collection !== collection) return
    const cid = readCid(Buffer.concat([RECORD_CID_PREFIX, recordCidToDigest(record.cid)]), 0, CID_BYTES)
    this.cids.set(`${collection}/${uri.rkey}`, cid)
    if (this.cids.size > MAX_RECORDS) throw new TooLarge(`the listing has over ${MAX_RECORDS} records`)
    const block = encodeListed(record.value)
    if (block && cidOf(block) === cid) this.car.add(cid, block)
  }
}

/**
 * Undefined if the value cannot be encoded as a record. If the repo really has it, a proof will bring its
 * block.
 */
function encodeListed(value: unknown): Uint8Array | undefined {
  try {
    const block = encodeRecord(value)
    return block.length <= MAX_RECORD_BYTES ? block : undefined
  } catch {
    return undefined
  }
}
