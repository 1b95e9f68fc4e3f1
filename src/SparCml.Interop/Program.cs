Console.Error.WriteLine("This is SparCML's C interface, which another program loads. sparcml.h says how.");
return 2;
