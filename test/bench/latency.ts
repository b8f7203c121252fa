import { percentile } from './measure.ts'

const median = (values) => percentile(values, 0.5)

/** The servers take turns in runs of 25 calls, so that the machine's drift falls on both. */
export async function measure(origins, timed, makeCall, count, warmUp) {
  const results = origins.map(() => [])
  for (let done = -warmUp; done < count; done += 25) {
    const calls = Array.from({ length: 25 }, makeCall)
    for (const [side, origin] of origins.entries()) {
      for (const call of calls) {
        const result = await timed(origin, call)
        if (done >= 0) results[side].push(result)
      }
    }
  }
  return results.map((side) => ({
    ms: median(side.map(({ ms }) => ms)),
    kb: median(side.map(({ bytes }) => bytes)) / 1000,
  }))
}
