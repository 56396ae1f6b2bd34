import type { Packed } from '../../diagnosis/packing.js';
import type { Membership } from '../collector.js';
import type { PageOptions } from '../options.js';
import type { Question, Reply } from '../resources.js';

/** A process says this first. */
export interface Hello {
  name: string;
  service: string;
  /** Under the preload, the app's settings say where the page is to be. */
  page: PageOptions;
}

export interface Welcome {
  token: string;
  /** Only the first process of a run gets this sentence, which it is to print. */
  link?: string | undefined;
}

/** A process can call these over the channel. In the other direction, it is `Watched`. */
export interface Intake extends Omit<Membership, 'records'> {
  hello(hello: Hello): Promise<Welcome>;
  records(packed: Packed): void;
  reply(question: Question): Promise<Reply>;
}
