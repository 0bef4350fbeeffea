/** What differs from one deployment to the next. The class is also the token to inject it by. */
export abstract class Settings {
  /** `sqlite:FILE`, or a `postgres://` URL. */
  abstract readonly databaseUrl: string;
  /** How long stock stays reserved for an order that is not paid. */
  abstract readonly payWithinMs: number;
}
