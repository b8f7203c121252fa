export { Resolver, UnknownDid } from './resolver.ts'
