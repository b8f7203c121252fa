import { randomInt } from 'node:crypto'
import type { Cid } from '@skyweir/protocol'

const SLOT = 3

/**
 * A hash table of where each block lies in a file, at 12 bytes a slot: a `Map` of CIDs would take ten times
 * that. It keeps only a 32-bit tag of each CID, so it can offer a wrong block, and the caller must compare
 * the whole CID.
 */
export class BlockIndex {
  /** Three numbers a slot: tag, offset and length. A length of 0 marks a free slot. */
  private slots = new Uint32Array(SLOT * 1024)
  private count = 0
  /** Random, so that nobody can craft a CAR whose blocks all collide. */
  private readonly salt = randomInt(2 ** 31) * 2 + 1

  add(cid: Cid, offset: number, length: number): void {
    if (++this.count * 2 * SLOT > this.slots.length) this.grow()
    this.place(this.tagOf(cid), offset, length)
  }

  /**
   * Calls `read` for each block whose tag matches the CID, and returns its first result that is not
   * undefined.
   */
  find<T>(cid: Cid, read: (offset: number, length: number) => T | undefined): T | undefined {
    const { slots } = this
    const tag = this.tagOf(cid)
    for (let at = this.home(tag); slots[at + 2]; at = (at + SLOT) % slots.length) {
      const found = slots[at] === tag ? read(slots[at + 1] ?? 0, slots[at + 2] ?? 0) : undefined
      if (found !== undefined) return found
    }
    return undefined
  }

  private tagOf(cid: Cid): number {
    let tag = 0
    for (let i = 4; i < 20; i++) tag = Math.imul(tag ^ (tag >>> 15) ^ cid.charCodeAt(i), this.salt)
    return tag >>> 0
  }

  private home(tag: number): number {
    return Math.floor((tag / 2 ** 32) * (this.slots.length / SLOT)) * SLOT
  }

  private place(tag: number, offset: number, length: number): void {
    const { slots } = this
    let at = this.home(tag)
    while (slots[at + 2]) at = (at + SLOT) % slots.length
    slots[at] = tag
    slots[at + 1] = offset
    slots[at + 2] = length
  }

  private grow(): void {
    const old = this.slots
    this.slots = new Uint32Array(old.length * 2)
    for (let at = 0; at < old.length; at += SLOT) {
      if (old[at + 2]) this.place(old[at] ?? 0, old[at + 1] ?? 0, old[at + 2] ?? 0)
    }
  }
}
