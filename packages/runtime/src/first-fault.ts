// Zod schemas that stop at the first wrong item. Zod's own report every one, which takes seconds for a large
// body.
import { z } from 'zod'

type Context = z.core.$RefinementCtx

/** As `z.array(item).max(max)`. */
export function arrayOf<T>(item: z.ZodType<T>, { min = 0, max = Number.MAX_SAFE_INTEGER } = {}) {
  return z
    .array(z.unknown())
    .min(min)
    .max(max)
    .transform((given, context) => {
      const items: T[] = []
      for (const [index, value] of given.entries()) {
        const result = item.safeParse(value)
        if (!result.success) return refuse(context, index, result.error)
        items.push(result.data)
      }
      return items
    })
}

/** As `z.record(key, value)`. */
export function recordOf<T>(key: z.ZodType<string>, value: z.ZodType<T>) {
  const isObject = (given: unknown) => typeof given === 'object' && given !== null && !Array.isArray(given)
  return z
    .custom<Record<string, unknown>>(isObject, 'Invalid input: expected an object')
    .transform((given, context) => {
      const entries: [string, T][] = []
      for (const name in given) {
        const named = key.safeParse(name)
        if (!named.success) return refuse(context, name, named.error)
        const result = value.safeParse(given[name])
        if (!result.success) return refuse(context, name, result.error)
        entries.push([named.data, result.data])
      }
      return Object.fromEntries(entries)
    })
}

function refuse(context: Context, at: string | number, { issues: [issue] }: z.ZodError): never {
  context.addIssue({ code: 'custom', message: issue?.message, path: [at, ...(issue?.path ?? [])] })
  return z.NEVER
}
