% Solves the models on standard input with the function of Octave's queueing package that is named.
warning("off", "all");
pkg load queueing
task = jsondecode(fread(stdin, Inf, "*char")', "makeValidName", false);
printf("version %s, queueing %s\n", version(), pkg("list", "queueing"){1}.version);

for k = 1:numel(task.models)
  model = task.models(k);
  [demand, servers, jobs, think_time] = deal(model.demand, model.servers', model.populations', model.think_time');
  visits = ones(size(demand));
  tic();
  switch (task.("function"))
    case "qncsmva"
      [~, ~, queue, throughput] = qncsmva(jobs, demand, visits, servers, think_time);
    case "qncmmva"
      [~, ~, queue, throughput] = qncmmva(jobs, demand, visits, servers, think_time);
    case "qncsconv"  % It takes no think time, so the users think at a delay station.
      [~, ~, queue, throughput] = qncsconv(jobs, [demand think_time], [visits 1], [servers -1]);
      queue = queue(1:end - 1);
  endswitch
  seconds = toc();
  printf("answer%s\n", sprintf(" %.17g", [seconds, throughput(:, 1)', sum(queue, 1)]));
endfor
