import { z } from 'zod'

const hostLimit = z.strictObject({
  /** The most requests in flight, from all processes together. */
  concurrency: z.int().min(1).max(1000).optional(),
  /**
   * Budget to leave for other clients at this IP address: a share of the limit if below 1, else a number of
   * requests.
   */
  reserve: z.number().min(0).optional(),
  /** `requests/seconds`: never more than that many in any period of that length. */
  quota: z
    .string()
    .regex(/^[1-9]\d{0,5}\/[1-9]\d{0,5}$/)
    .optional(),
  /** The least time between the starts of two requests. */
  intervalMs: z.int().min(0).max(3_600_000).optional(),
})

/** By host, with its port if it has one. `*` applies to every host, and a host's own entry overrides it. */
export const hostLimits = z.record(z.string().toLowerCase(), hostLimit)

export type HostLimit = z.infer<typeof hostLimit>
export type HostLimits = z.infer<typeof hostLimits>
