import { Consumer, Lease, LeaseLost, readBacklog } from '@skyweir/stream'
import { expect, onTestFinished, test } from 'vitest'
import { createRig } from './support/rig.ts'

const EPOCH = 7

async function filled(count, bytes = 10) {
  const { stream } = await createRig()
  const lease = new Lease(stream, 'source', 60_000)
  await lease.acquire(EPOCH, 0)
  const append = (seq) => lease.append([{ frame: Buffer.alloc(bytes), inSequence: true }], seq, true)
  for (let seq = 1; seq <= count; seq++) await append(seq)
  const consumer = new Consumer(stream, 'one')
  onTestFinished(() => consumer.close())
  return { stream, lease, append, consumer, checkpoint: async () => (await stream.settle()).get(EPOCH) }
}

test('the checkpoint and the trim both stop at the oldest pending entry', async () => {
  const { stream, consumer, checkpoint, append } = await filled(10)
  expect(await checkpoint()).toBeUndefined()
  const entries = await consumer.readNew(8)
  await consumer.ack(entries.toSpliced(3, 1))
  expect(await checkpoint()).toBe(3)
  expect(await readBacklog(stream)).toMatchObject({ length: 7, pending: 1, lag: 2 })

  const other = new Consumer(stream, 'two')
  onTestFinished(() => other.close())
  expect(await other.claim(0)).toEqual({ claimed: 1, deleted: [] })
  expect(await other.readPending('0', 10)).toEqual([entries[3]])
  await other.ack([entries[3]])
  expect(await checkpoint()).toBe(8)
  expect(await append(11)).toBe(30)
})

test("nothing unread or pending in another group is trimmed, and that does not hold this group's checkpoint", async () => {
  const { stream, consumer, checkpoint } = await filled(10)
  const { redis, key } = stream
  await redis.xgroup('CREATE', key, 'others', '0')
  await consumer.ack(await consumer.readNew(10))
  expect([await checkpoint(), await redis.xlen(key)]).toEqual([10, 10])

  const [[, read]] = await redis.xreadgroup('GROUP', 'others', 'x', 'COUNT', 6, 'STREAMS', key, '>')
  await redis.xack(key, 'others', read[0][0], read[1][0], read[5][0])
  expect([await checkpoint(), await redis.xlen(key)]).toEqual([10, 8])
})

test('nothing is trimmed while the group is missing', async () => {
  const { stream, checkpoint } = await filled(3)
  await stream.redis.xgroup('CREATE', stream.key, 'others', '$')
  await stream.redis.xgroup('DESTROY', stream.key, stream.group)
  expect(await checkpoint()).toBeUndefined()
  expect(await readBacklog(stream)).toMatchObject({ length: 3, pending: 0, lag: 3 })
})

test('a reader that has lost its lease can append nothing', async () => {
  const { stream, append } = await filled(2)
  const rival = new Lease(stream, 'source', 60_000)
  expect(await rival.acquire(EPOCH, 0)).toBe(false)
  await stream.redis.del(stream.leaseKey('source'))
  expect(await rival.acquire(EPOCH, 0)).toBe(true)
  expect(rival.cursor).toBe(2)
  await expect(append(3)).rejects.toThrow(LeaseLost)
  expect(await stream.redis.xlen(stream.key)).toBe(2)
})

test('when Redis comes back older, the reader is stopped and resumes from the later of it and the checkpoint', async () => {
  const { stream, lease, append } = await filled(2)
  const { redis } = stream
  const keys = [stream.key, stream.ledger, stream.marks]
  const snapshot = await Promise.all(keys.map((key) => redis.dumpBuffer(key)))
  for (const seq of [3, 4, 5]) await append(seq)
  await Promise.all(keys.map((key, i) => redis.restore(key, 0, snapshot[i], 'REPLACE')))

  await expect(append(6)).rejects.toThrow(LeaseLost)
  await lease.acquire(EPOCH, 1)
  expect(lease.cursor).toBe(2)
  await lease.acquire(EPOCH, 4)
  expect(lease.cursor).toBe(4)
})

test('a batch of large frames is bounded in bytes', async () => {
  const { consumer } = await filled(30, 1_000_000)
  expect((await consumer.readNew(1000)).length).toBeLessThan(10)
  await consumer.readNew(1000)
  expect((await consumer.readPending('0', 1000)).length).toBeLessThan(10)
})

test('so is a batch of frames that are just short of large', async () => {
  const { consumer } = await filled(100, 120_000)
  expect((await consumer.readNew(1000)).length).toBeLessThan(20)
})

test('only a consumer with nothing pending is removed', async () => {
  const { stream, consumer } = await filled(1)
  await stream.redis.xreadgroup('GROUP', stream.group, 'busy', 'STREAMS', stream.key, '>')
  await stream.redis.xgroup('CREATECONSUMER', stream.key, stream.group, 'gone')
  expect(await consumer.prune(60_000)).toEqual([])
  expect(await consumer.prune(-1)).toEqual(['gone'])
})
